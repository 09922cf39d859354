// Each probe reports what a Request or Response does, to be compared with Node's own classes.
const { fetch: keptFetch, Request: KeptRequest } = globalThis;

const outcome = async (run) => {
  try {
    return await run();
  } catch (error) {
    return error.name;
  }
};
const own = (headers) => [...headers].filter(([name]) => name.startsWith("x-"));
const ofRequest = async (request) => [request.method, own(request.headers), await request.text()];
const ofResponse = async (response) => {
  const { status, statusText, ok, type, url, redirected, bodyUsed } = response;
  const facts = [status, statusText, ok, type, url, redirected, bodyUsed, [...response.headers]];
  return [...facts, response.body === null, await response.text(), response.bodyUsed];
};
const membersOf = (value) => {
  const names = [];
  for (const name in value) names.push(name);
  return names.sort();
};
const kindOf = (value, Class) => [
  value instanceof Class,
  value.constructor === Class,
  `${value}`,
  membersOf(value),
];

export const probes = {
  "a request's kind": (request) => [kindOf(request, Request), request.redirect, request.signal.aborted],
  "a body read twice": async (request) => [
    await request.json(),
    request.bodyUsed,
    await outcome(() => request.text()),
  ],
  "a clone of a used request": async (request) => [
    await request.text(),
    await outcome(() => request.clone()),
  ],
  "a clone": async (request) => [await ofRequest(request.clone()), await ofRequest(request)],
  "a blob": async (request) => {
    const blob = await request.blob();
    return [blob.type, await blob.text()];
  },
  "an ArrayBuffer": async (request) => (await request.arrayBuffer()).byteLength,
  "a new Request from it": async (request) => {
    const { body: _ } = request;
    request.headers.set("x-added", "1");
    return [await ofRequest(new KeptRequest(request)), request.bodyUsed];
  },
  "a new Request with it as init": (request) => ofRequest(new Request("http://a.test/", request)),
  "a subclass of Request": (request) => ofRequest(new (class extends Request {})(request)),
  "passing it to fetch": async (request) => {
    request.headers.set("x-probe", "a clone");
    const answer = await keptFetch(request);
    return [answer instanceof Response, (await answer.json())[1][2]];
  },
  "a response's kind": () => [
    kindOf(new Response("a"), Response),
    Response.name,
    kindOf(Response.error(), Response),
  ],
  responses: () =>
    Promise.all(
      [
        () => new Response(),
        () => new Response("", { status: 404, statusText: "Gone" }),
        () => new Response("é", { headers: { "Content-Type": "a/b", "X-A": " 1 ", "x-a": 2 } }),
        () =>
          new Response("a", {
            headers: new Headers([
              ["set-cookie", "a"],
              ["set-cookie", "b"],
            ]),
          }),
        () => new Response("a", new Response("b", { status: 201, headers: { a: "1" } })),
        () => new Response(7, { status: "201" }),
        () => new Response("a", { status: 204 }),
        () => new Response("a", { status: 99 }),
        () => new Response("a", { headers: { "a b": "1" } }),
        () => new Response("a", { headers: { a: "1\r\nb: 2" } }),
        () => new Response("a").clone(),
        () => Response.json({ a: 1 }, { status: 202 }),
        () => Response.json(undefined),
        () => Response.redirect("http://a.test/"),
        () => new (class extends Response {})("a"),
        () => Response("a"),
      ].map((make) => outcome(() => ofResponse(make()))),
    ),
  "what a response was made from is copied": async () => {
    const [bytes, headers] = [new Uint8Array([97]), { a: "1" }];
    const response = new Response(bytes, { headers });
    bytes[0] = 98;
    headers.a = "2";
    response.headers.set("content-type", "a/b");
    return [(await response.clone().blob()).type, await ofResponse(response)];
  },
};

const routes = {
  "/direct": (upstream) => upstream,
  "/copied": (upstream) => new Response(upstream.body, upstream),
  "/cloned": (upstream) => upstream.clone(),
  "/text": async (upstream) => new Response(await upstream.text(), upstream),
  "/bytes": async (upstream) =>
    new Response(await upstream.arrayBuffer(), { headers: new Headers(upstream.headers) }),
  "/piped": (upstream) => new Response(upstream.body.pipeThrough(new TransformStream()), upstream),
};

export default {
  async fetch(request) {
    const { pathname, searchParams } = new URL(request.url);
    if (routes[pathname]) return routes[pathname](await fetch(searchParams.get("from")));
    if (pathname === "/packed")
      return new Response(request.body, { headers: { "content-encoding": searchParams.get("as") } });
    return Response.json(await probes[request.headers.get("x-probe")](request));
  },
};
