import { describe, expect, test } from "vitest";
import * as lsi from "../../dist/index.js";
import { seededBytes, sha256 } from "../support/random.js";
import { head, rawClient } from "../support/raw.js";
import { openGate, until } from "../support/server.js";
import { KINDS, rig, scriptLines, tracing } from "./rig.js";

const { LSI_URL_REWRITE: REWRITE, LSI_URL_REDIRECT_INTERNAL: INTERNAL, LSI_URL_REDIRECT_302: FOUND } = lsi;
const where = (session, { json }) => json([session.get_req_uri(), session.get_req_query_string() ?? null]);
const redirectAsTold = (session, { arg }) => session.set_uri_qs(...arg);
/** A hook that reroutes only the request that has not been yet. */
const reroute =
  (...args) =>
  ({ session }) =>
    session.get_req_uri() === "/dynamic" ? session.set_uri_qs(...args) : 0;

describe.each(KINDS)("with a %s handler", async (kind) => {
  const server = await rig(kind, {
    vhost: { contexts: [{ uri: "/dynamic/open", modules: { b: { enabled: false } } }] },
  });

  test.each([
    [lsi.LSI_URL_QS_APPEND, "n=2", "o=1&n=2"],
    [lsi.LSI_URL_QS_SET, "n=2", "n=2"],
    [lsi.LSI_URL_QS_DELETE, "n=2", null],
    [lsi.LSI_URL_QS_NOCHANGE, "n=2", "n=2"],
    [lsi.LSI_URL_QS_NOCHANGE, undefined, "o=1"],
  ])("a rewrite of ?o=1 with query op %d and %s gives %s", async (op, given, query) => {
    server.plan({ a: { RECV_REQ_HEADER: reroute(REWRITE | op, "/other/é x", given) } });
    expect((await server.run(where, { path: "/dynamic?o=1" })).json()).toEqual(["/other/é x", query]);
  });

  test("a handler can change its query alone", async () => {
    const { text } = await server.run((session, { lsi }) => {
      session.set_uri_qs(lsi.LSI_URL_NOCHANGE | lsi.LSI_URL_QS_SET, undefined, "n=2");
      session.append_resp_body(session.get_req_query_string());
    });
    expect(text).toBe("n=2");
  });

  test("an internal redirect restarts, cleans up, and goes on from URI_MAP", async () => {
    const steps: string[] = [];
    server.plan({ a: tracing(steps), handler: { on_clean_up: () => steps.push("on_clean_up") } });
    const response = await server.run((session, { lsi }) => {
      session.set_resp_header("Content-Type", "image/png");
      session.set_resp_header("Content-Disposition", "attachment");
      session.set_resp_cookies("seen", "1");
      session.append_resp_body("dropped");
      session.set_uri_qs(lsi.LSI_URL_REDIRECT_INTERNAL, "/static.txt");
    });
    expect(response).toMatchObject({
      text: "static text",
      headers: {
        "content-type": "text/plain; charset=utf-8",
        "content-disposition": "attachment",
        "set-cookie": "seen=1",
      },
    });
    expect(steps.slice(5).join(" ")).toBe(
      "HANDLER_RESTART on_clean_up URI_MAP HTTP_AUTH RECV_RESP_HEADER RCVD_RESP_BODY SEND_RESP_HEADER HTTP_END",
    );
  });

  test.each([
    [10, 200],
    [11, 500],
  ])("%d internal redirects give %d", async (arg, status) => {
    const hop = (session, { lsi, arg }) => {
      const count = Number(session.get_req_query_string() ?? 0);
      if (count < arg) session.set_uri_qs(lsi.LSI_URL_REDIRECT_INTERNAL, "/dynamic", `${count + 1}`);
    };
    expect((await server.run(hop, { arg })).status).toBe(status);
  });

  test("a redirect to the same URI and query gives 500 at once", async () => {
    const steps: string[] = [];
    server.plan({ a: tracing(steps) });
    expect((await server.run(redirectAsTold, { arg: [INTERNAL, "/dynamic"] })).status).toBe(500);
    expect(steps).not.toContain("HANDLER_RESTART");
  });

  test.each([
    ["RECV_REQ_HEADER", INTERNAL, false],
    ["URI_MAP", REWRITE, false],
    ["URI_MAP", INTERNAL, true],
    ["HTTP_AUTH", REWRITE, true],
    ["RCVD_REQ_BODY", INTERNAL, true],
    ["RECV_RESP_HEADER", INTERNAL, true],
    ["RCVD_RESP_BODY", INTERNAL, true],
    ["SEND_RESP_HEADER", INTERNAL, true],
  ])("at %s, action %d restarts: %s", async (point, action, restarts) => {
    for (const later of [false, true]) {
      for (const body of [undefined, "data"]) {
        const steps: string[] = [];
        const hook = reroute(action, "/other");
        server.plan({
          a: tracing(steps, { [point]: later ? (param) => Promise.resolve(param).then(hook) : hook }),
        });
        expect((await server.run(where, { body })).json()).toEqual(["/other", null]);
        expect(steps.includes("HANDLER_RESTART")).toBe(restarts);
        expect(steps.filter((step) => step === "RCVD_REQ_BODY" || step === "HTTP_END")).toHaveLength(2);
      }
    }
  });

  test.each(["HTTP_BEGIN", "RECV_REQ_HEADER", "URI_MAP", "HTTP_AUTH", "RCVD_REQ_BODY"])(
    "after an external redirect at %s the handler does not run",
    async (point) => {
      server.plan({ a: { [point]: reroute(FOUND, "/new") } });
      for (const body of [undefined, "data"]) {
        const response = await server.run((_, { words }) => void words[1]++, { body });
        expect(response).toMatchObject({ status: 302, headers: { location: "/new" } });
      }
      expect(server.words()[1]).toBe(0);
    },
  );

  test.each([
    [[lsi.LSI_URL_REDIRECT_301, "/new"], 301, "/new?o=1"],
    [[FOUND | lsi.LSI_URL_QS_DELETE, "/a b/100%/é?"], 302, "/a%20b/100%25/%C3%A9%3F"],
    [[lsi.LSI_URL_REDIRECT_303 | lsi.LSI_URL_ENCODED, "/a%20b?x=1#top"], 303, "/a%20b?x=1#top"],
    [[lsi.LSI_URL_REDIRECT_307 | lsi.LSI_URL_QS_SET, "/new", "ABC"], 307, "/new?ABC"],
    [[FOUND | lsi.LSI_URL_QS_DELETE, "//elsewhere.test/x"], 302, "/elsewhere.test/x"],
    [[FOUND | lsi.LSI_URL_QS_DELETE | lsi.LSI_URL_ENCODED, "/\\elsewhere.test"], 302, "/%5Celsewhere.test"],
    [[FOUND | lsi.LSI_URL_QS_SET, "/x", "a\r\nB: c"], 302, "/x?a%0D%0AB:%20c"],
    [[FOUND | lsi.LSI_URL_QS_DELETE, "https://example.test/x"], 302, "https://example.test/x"],
  ])("set_uri_qs with %j gives %d to %s", async (arg, status, location) => {
    const response = await server.run(redirectAsTold, {
      arg,
      path: "/dynamic?o=1",
      headers: { host: "forged.test" },
    });
    expect(response).toMatchObject({ status, headers: { location } });
  });

  test.each([[[INTERNAL, "/../x"]], [[INTERNAL, "relative"]], [[9, "/x"]]])(
    "set_uri_qs refuses %j",
    async (arg) => {
      expect((await server.run(redirectAsTold, { arg })).status).toBe(500);
    },
  );

  test("once the head is sent it is too late", async () => {
    const { text } = await server.run((session, { lsi, json }) => {
      session.flush();
      json(session.set_uri_qs(lsi.LSI_URL_REDIRECT_302, "/x"));
    });
    expect(text).toBe(`${lsi.LSI_ERROR}`);
  });

  test.each([
    ["a redirect's page", (session) => session.set_uri_qs(FOUND, "/x"), 302],
    ["a hook's own answer", (session) => session.end_resp(), 200],
  ])("%s cannot be redirected internally", async (_, answer, status) => {
    const results: number[] = [];
    const RECV_RESP_HEADER = ({ session }) => void results.push(session.set_uri_qs(INTERNAL, "/other"));
    server.plan({ a: { URI_MAP: ({ session }) => answer(session), RECV_RESP_HEADER } });
    expect((await server.run()).status).toBe(status);
    expect(results).toEqual([lsi.LSI_ERROR]);
  });

  test.each([10, 3_000_000])("an unread body of %d bytes goes on to the next handler", async (size) => {
    const body = seededBytes(1, size);
    const script = async (session, tools) => {
      if (session.get_req_uri() === "/dynamic")
        session.set_uri_qs(tools.lsi.LSI_URL_REDIRECT_INTERNAL, "/other");
      else session.append_resp_body(await tools.body());
    };
    expect(sha256((await server.run(script, { body })).bytes)).toBe(sha256(body));
  });

  test.each(["URI_MAP", "HTTP_AUTH", "RCVD_REQ_BODY"])(
    "a redirect or rewrite meets its new context's guard at %s",
    async (point) => {
      const guard = { [point]: () => lsi.LSI_DENY };
      const init = { path: "/dynamic/open", body: "data" };
      server.plan({ b: guard });
      expect((await server.run(undefined, init)).status).toBe(200);
      expect((await server.run(redirectAsTold, { ...init, arg: [INTERNAL, "/other"] })).status).toBe(403);
      server.plan({ b: guard, x: { URI_MAP: ({ session }) => session.set_uri_qs(REWRITE, "/other") } });
      expect((await server.run(undefined, init)).status).toBe(403);
    },
  );

  test("set_resp_wait_full_body outlasts a redirect", async () => {
    server.plan({
      a: {
        HTTP_BEGIN: ({ session }) => session.set_resp_wait_full_body(),
        HTTP_AUTH: reroute(INTERNAL, "/other"),
      },
    });
    const { headers } = await server.run(
      (session) => session.flush() || void session.append_resp_body("abc"),
    );
    expect(headers["content-length"]).toBe("3");
  });

  test("a response hook redirects away from a handler that is still at work", async () => {
    const steps: string[] = [];
    server.plan({
      a: { RECV_RESP_HEADER: reroute(INTERNAL, "/static.txt") },
      handler: { on_clean_up: () => steps.push("clean") },
    });
    expect((await server.run((session, tools) => session.flush() || tools.gate())).text).toBe("static text");
    expect(steps).toEqual(["clean"]);
  });

  test("a client that leaves while the old handler lets go ends the request once", async () => {
    const steps: string[] = [];
    const hooks = tracing(steps, { RECV_RESP_HEADER: reroute(INTERNAL, "/other") });
    server.plan({ a: hooks, handler: { on_clean_up: () => steps.push("on_clean_up") } });
    const stubborn = async (session, { words, pause }) => {
      session.flush();
      while (Atomics.load(words, 0) === 0) await pause();
    };
    const client = await rawClient(server, head("GET /dynamic", ...scriptLines(stubborn)));
    await until(() => steps.includes("HANDLER_RESTART"));
    client.socket.destroy();
    await until(() =>
      [...server.engine.traffic.connections].every(({ exchanges }) =>
        exchanges.every(({ closed }) => closed),
      ),
    );
    openGate(server.words());
    await server.idle();
    expect(steps.filter((step) => step === "HTTP_END")).toHaveLength(1);
    expect(steps.filter((step) => step === "on_clean_up")).toHaveLength(kind === "thread" ? 1 : 2);
  });

  test.each([
    ["/dynamic/a%20b/../c//d?x=1", "/dynamic/c/d", "/dynamic/a%20b/../c//d"],
    ["/other%2F..%2Fdynamic%2Fx", "/dynamic/x", "/other%2F..%2Fdynamic%2Fx"],
    ["/dynamic/a/b/..", "/dynamic/a/", "/dynamic/a/b/.."],
  ])("%s is cleaned to %s for hooks and handler alike", async (path, uri, original) => {
    const seen: string[] = [];
    server.plan({ a: { HTTP_BEGIN: ({ session }) => void seen.push(session.get_req_uri()) } });
    const { json } = await server.run(
      (session, { json }) => json([session.get_req_uri(), session.get_req_org_uri()]),
      { path },
    );
    expect([...seen, ...json()]).toEqual([uri, uri, original]);
  });

  test.each(["/../x", "/dynamic/%2e%2e/%2e%2e/x", "/dynamic%00x", "/dynamic/%zz", "/dynamic/%ff"])(
    "%s gives 400",
    async (path) => {
      expect((await server.run(undefined, { path })).status).toBe(400);
    },
  );
});
