import { describe, expect, test } from "vitest";
import * as lsi from "../../dist/index.js";
import { head, rawClient } from "../support/raw.js";
import { serve, until } from "../support/server.js";
import { echo, hooksOf, inline, KINDS, rig, scriptLines } from "./rig.js";

const textOf = (buffer) => Buffer.from(buffer.read(0, buffer.size)).toString();
const scan = ({ session }) => (textOf(session.get_req_body_buf()).includes("bad") ? lsi.LSI_RET_ERROR : 0);
const waitForAll = ({ session }) => session.set_resp_wait_full_body();
const redact = ({ session }) => {
  const buffer = session.get_resp_body_buf();
  const text = textOf(buffer);
  if (!text.includes("static")) return;
  buffer.reset();
  buffer.append(text.replace("static", "***"));
};
/** Answers as a file server in a handler would. */
const servesRanges = (session) => {
  const isPart = session.get_req_header("range") !== undefined;
  session.set_resp_header("ETag", '"original"');
  session.set_status_code(isPart ? 206 : 200);
  if (session.get_req_method() === "HEAD") session.set_resp_content_length(11);
  else session.append_resp_body(isPart ? "sta" : "static text");
};
const RANGE = { range: "bytes=0-2" };

describe.each(KINDS)("with a %s handler", async (kind) => {
  const server = await rig(kind);
  const post = (path, length, script?) =>
    rawClient(server, head(`POST ${path}`, `Content-Length: ${length}`, ...scriptLines(script)));

  test.each([0, 3_000_000])(
    "RCVD_REQ_BODY sees all of a body with %d bytes before the bad part",
    async (size) => {
      server.plan({ a: { RCVD_REQ_BODY: scan } });
      const padding = "x".repeat(size);
      expect((await server.run(echo, { body: `${padding}bad` })).status).toBe(403);
      expect((await server.run(echo, { body: `${padding}good` })).text).toBe(`${padding}good`);
    },
  );

  const answers = ({ session }) => session.append_resp_body("held") && session.end_resp();
  const redirects = ({ session }) => session.set_uri_qs(lsi.LSI_URL_REDIRECT_302, "/login");
  test.each([
    ["passes it", () => 0, 200, 1],
    ["refuses it", () => lsi.LSI_DENY, 403, 0],
    ["answers by itself", answers, 200, 0],
    ["redirects", redirects, 302, 0],
  ])(
    "the handler of a body that comes after its head waits for a guard that %s",
    async (_, guard, status, runs) => {
      let isWaiting = false;
      let runsBefore = -1;
      const HTTP_AUTH = () => void setImmediate(() => setImmediate(() => (isWaiting = true)));
      const RCVD_REQ_BODY = async (param) => {
        // A thread takes its requests in order, so one that had been queued would have run by now.
        await server.fetch("/other");
        runsBefore = server.words()[0];
        return guard(param);
      };
      const forPosts = (hook) => (param) => (param.session.get_req_method() === "POST" ? hook(param) : 0);
      server.plan({ a: { HTTP_AUTH, RCVD_REQ_BODY: forPosts(RCVD_REQ_BODY) } });
      const client = await post("/dynamic", 3, (_, { words }) => void words[0]++);
      await until(() => isWaiting);
      client.send("abc");
      await client.received(new RegExp(`^HTTP/1.1 ${status}`));
      await server.idle();
      expect([runsBefore, server.words()[0]]).toEqual([0, runs]);
    },
  );

  test("a handler that has started reads nothing of a body that is then refused", async () => {
    server.plan({ a: { RCVD_REQ_BODY: async (param) => scan(param) } });
    const client = await post("/dynamic", 4, async (session, { words, pause }) => {
      words[0] = 1;
      for (let count = 0; count === 0; await pause()) count = session.read_req_body(new Uint8Array(1));
      if (!session.is_resp_handler_aborted()) words[1] = 1;
    });
    client.send("bad");
    await until(() => server.words()[0]);
    client.send("!");
    await client.received(/^HTTP\/1.1 403/);
    await server.idle();
    expect(server.words()[1]).toBe(0);
    await server.logged(/refused after its handler had begun/);
  });

  test("a guard that answers too late refuses the request", async () => {
    server.plan({ a: { RCVD_REQ_BODY: (param) => void answers(param) } });
    const client = await post("/dynamic", 1, (_, { words }) => void words[0]++);
    await until(() => server.words()[0]);
    client.send("x");
    await client.received(/^HTTP\/1.1 403/);
  });

  test.each([
    ["bad", 403],
    ["fit", 200],
  ])("an answer that needs no body waits for its guard: %s", async (body, status) => {
    server.plan({ a: { RCVD_REQ_BODY: scan } });
    const client = await post("/dynamic", 3, (session, { words }) => {
      session.set_resp_cookies("sid", "secret");
      session.end_resp();
      words[0] = 1;
    });
    await until(() => server.words()[0]);
    client.send(body);
    const answer = await client.received(/\r\n\r\n/);
    expect([answer.slice(9, 12), answer.includes("secret")]).toEqual([`${status}`, status === 200]);
    client.socket.destroy();
  });

  test.each([
    ["bad", 403, false],
    ["fit", 302, false],
    ["bad", 403, true],
    ["fit", 302, true],
  ])("so does a redirect: %s gets %d; by status: %s", async (body, status, byStatus) => {
    server.plan({ a: { RCVD_REQ_BODY: scan } });
    const script = (session, { lsi, words, arg }) => {
      words[0] = 1;
      return arg
        ? session.set_resp_header("Location", "/secret") || 302
        : session.set_uri_qs(lsi.LSI_URL_REDIRECT_302, "/secret");
    };
    const client = await rawClient(
      server,
      head("POST /dynamic", "Content-Length: 3", ...scriptLines(script, byStatus)),
    );
    await until(() => server.words()[0]);
    client.send(body);
    const answer = await client.received(/\r\n\r\n/);
    expect([answer.slice(9, 12), answer.includes("/secret")]).toEqual([`${status}`, status === 302]);
    client.socket.destroy();
  });

  test("a hook after the handler reads a small body, and fails on a large one that is gone", async () => {
    server.plan({ a: { RECV_RESP_HEADER: scan } });
    expect((await server.run(echo, { body: "bad" })).status).toBe(403);
    expect((await server.run(echo, { body: "bad".repeat(30_000) })).status).toBe(500);
    await server.logged(/HEDDLE_BODY_CONSUMED/);
  });

  describe.each([
    ["from the start", { HTTP_BEGIN: waitForAll, RCVD_RESP_BODY: redact }],
    [
      "once the head is known",
      {
        HTTP_BEGIN: ({ session }) => session.enable_hook(false, [lsi.LSI_HKPT_RCVD_RESP_BODY]),
        RECV_RESP_HEADER: ({ session }) => session.enable_hook(true, [lsi.LSI_HKPT_RCVD_RESP_BODY]),
        RCVD_RESP_BODY: redact,
      },
    ],
  ])("a body that a hook rewrites, %s,", (_, hooks) => {
    test.each(["/static.txt", "/dynamic"])("shows through no range, length or ETag of %s", async (path) => {
      server.plan({ a: hooks });
      const { status, text, headers } = await server.run(servesRanges, { path, headers: RANGE });
      expect([status, text, headers.etag, headers["accept-ranges"]]).toEqual([
        200,
        "*** text",
        undefined,
        undefined,
      ]);
      const bare = await server.run(servesRanges, { path, method: "HEAD" });
      expect([bare.headers["content-length"], bare.headers.etag]).toEqual([
        path === "/dynamic" ? undefined : "8",
        undefined,
      ]);
    });
  });

  test("a filter that is turned on for a range gets the whole file", async () => {
    const point = lsi.LSI_HKPT_SEND_RESP_BODY;
    server.plan({
      z: {
        HTTP_BEGIN: ({ session }) => session.enable_hook(false, [point]),
        HANDLER_RESTART: ({ session }) => session.enable_hook(false, [point]),
        RECV_RESP_HEADER: ({ session }) => session.enable_hook(true, [point]),
        SEND_RESP_BODY: ({ ptr1, stream_write_next }) =>
          stream_write_next(`${Buffer.from(ptr1)}`.replace("static", "******")),
      },
    });
    expect((await server.run(undefined, { path: "/static.txt", headers: RANGE })).text).toBe("****** text");
  });

  test("a filtered file's ETag is not made from its content, not even in a 304", async () => {
    const bare = await serve({ files: { "html/static.txt": "static text" }, vhosts: [{ docRoot: "html" }] });
    const [size, hash] = `${(await bare.fetch("/static.txt")).headers.etag}`.slice(1, -1).split(/-(.*)/);
    server.plan({ z: { SEND_RESP_BODY: ({ ptr1, stream_write_next }) => stream_write_next(ptr1) } });
    const get = (tag) => server.run(undefined, { path: "/static.txt", headers: { "if-none-match": tag } });
    const guessed = await get(`"${size}-${hash}"`);
    expect(guessed.status).toBe(200);
    server.plan({});
    for (const { headers } of [guessed, await get("*")]) {
      expect(headers.etag).toMatch(/^(?:W\/)?"[\w-]{22}"$/);
      expect(headers.etag).not.toContain(hash);
    }
  });

  test("a handler's ETag stays if the hook changes nothing, and so does one that the hook sets", async () => {
    server.plan({ a: { RCVD_RESP_BODY: ({ session }) => void session.get_resp_body_buf() } });
    expect((await server.run(servesRanges)).headers.etag).toBe('"original"');
    const RCVD_RESP_BODY = (param) => redact(param) ?? param.session.set_resp_header("ETag", '"new"');
    server.plan({ a: { RCVD_RESP_BODY } });
    expect((await server.run(servesRanges)).headers.etag).toBe('"new"');
  });

  test.each([
    ["a throw", () => JSON.parse(""), 500],
    ["a returned status", () => 404, 404],
  ])("the page for %s keeps the CORS headers that a hook has set", async (_, script, status) => {
    const HTTP_BEGIN = ({ session }) =>
      session.set_resp_header2("Access-Control-Allow-Origin: https://a.test\nVary: Origin");
    server.plan({ a: { HTTP_BEGIN } });
    expect(await server.run(script)).toMatchObject({
      status,
      headers: { "access-control-allow-origin": "https://a.test", vary: "Origin" },
    });
  });

  test("a handler's own error body is left alone", async () => {
    const script = (session, { json }) => session.set_status_code(500) ?? json({ error: "mine" });
    expect(await server.run(script)).toMatchObject({ status: 500, text: '{"error":"mine"}' });
  });
});

describe("a guard that is written wrongly", async () => {
  const server = await rig("loop");

  test.each([302, Number.NaN, "LSI_DENY", new Error("no"), new Response(null, { status: 401 })])(
    "fails the request by returning %s",
    async (result) => {
      server.plan({ a: { HTTP_AUTH: () => result } });
      expect((await server.run()).status).toBe(500);
    },
  );

  const streams = (session) => session.append_resp_body("static") && session.flush();
  const lateSwitch = (on) => (param) => param.session.enable_hook(on, [lsi.LSI_HKPT_HTTP_AUTH]);
  test.each([
    [/returned false/, { HTTP_AUTH: () => false }],
    [/set the status to 401/, { HTTP_AUTH: ({ session }) => session.set_status_code(401) }],
    [/found the request body empty/, { HTTP_AUTH: scan }],
    [/only a part of a response body/, { RCVD_RESP_BODY: redact }],
    [/too late/, { HTTP_BEGIN: lateSwitch(false), HTTP_AUTH() {}, RECV_RESP_HEADER: lateSwitch(true) }],
  ])("is warned of, once: %s", async (pattern, hooks) => {
    server.plan({ a: hooks });
    for (const body of ["bad", "bad"]) await server.run(streams, { body });
    await server.logged(pattern);
    expect(server.logs().filter(({ msg }) => pattern.test(msg))).toHaveLength(1);
  });

  test("a static file is not served past RCVD_REQ_BODY by holding a body back", async () => {
    let begun = false;
    const HTTP_AUTH = () => void setImmediate(() => setImmediate(() => (begun = true)));
    server.plan({ a: { HTTP_AUTH, RCVD_REQ_BODY: () => lsi.LSI_DENY } });
    const client = await rawClient(server, head("GET /static.txt", "Content-Length: 1"));
    await until(() => begun);
    client.send("x");
    await client.received(/^HTTP\/1.1 403/);
  });
});

test("a module that is both handler and guard reads the body in each role", async () => {
  const read = (session) => {
    const buf = Buffer.alloc(10);
    return buf.toString("utf8", 0, session.read_req_body(buf));
  };
  let started = 0;
  const both = inline({
    serverhook: hooksOf({ RCVD_REQ_BODY: ({ session }) => (read(session) === "bad" ? lsi.LSI_DENY : 0) }),
    reqhandler: {
      begin_process: () => void started++,
      on_read_req_body: (session) => session.append_resp_body(read(session)) && session.end_resp(),
    },
  });
  const server = await serve({ modules: { both } });
  const client = await rawClient(server, "");
  for (const [round, [body, answer]] of [
    ["fit", /fit$/],
    ["bad", /403/],
  ].entries()) {
    client.send(head("POST /", "Content-Length: 3"));
    await until(() => started > round);
    client.send(body);
    await client.received(answer);
  }
});

describe("a guard that is off at the top", () => {
  const denying = (point) => ({
    guard: { source: inline({ serverhook: hooksOf({ [point]: () => lsi.LSI_DENY }) }), enabled: false },
  });
  const [on, off] = [true, false].map((enabled) => ({ guard: { enabled } }));
  const files = { "html/a/index.html": "", "html/b/index.html": "", "html/b/other.txt": "" };
  const statuses = (server, paths, origin = server.url) =>
    Promise.all(paths.map(async (path) => (await server.fetch(path, { origin })).status));

  test.each(["HTTP_BEGIN", "RECV_REQ_HEADER", "HTTP_AUTH"])(
    "guards a context, and an index file by its folder, at %s",
    async (point) => {
      const contexts = ["/a", "/b/index.html"].map((uri) => ({ uri, modules: on }));
      const server = await serve({ modules: denying(point), files, vhosts: [{ docRoot: "html", contexts }] });
      expect(await statuses(server, ["/a/", "/b/index.html", "/b/", "/b/.", "/b/other.txt"])).toEqual([
        403, 403, 403, 403, 200,
      ]);
    },
  );

  test("guards one listener's requests with its parameters, but for a context that switches it off", async () => {
    const source = inline({
      config_parser: { config_keys: [{ config_key: "status" }], parse_config: ([{ val }]) => Number(val) },
      serverhook: hooksOf({
        HTTP_AUTH: ({ session }) => session.set_status_code(session.get_config()) ?? lsi.LSI_DENY,
      }),
    });
    const server = await serve({
      modules: { guard: { source, enabled: false } },
      files,
      listeners: [{}, { modules: { guard: { enabled: true, params: { status: 451 } } } }],
      vhosts: [{ docRoot: "html", contexts: [{ uri: "/b", modules: off }] }],
    });
    expect(await statuses(server, ["/a/", "/b/"])).toEqual([200, 200]);
    expect(await statuses(server, ["/a/", "/b/"], server.engine.urls[1])).toEqual([451, 200]);
  });
});
