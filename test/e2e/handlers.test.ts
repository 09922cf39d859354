// One table of what a handler can do, run in a thread and on the loop, over each protocol.
import { PassThrough } from "node:stream";
import { describe, expect, test } from "vitest";
import { seededBytes, sha256 } from "../support/random.js";
import { onLoop, PROTOCOLS, serveForAll, threaded } from "../support/server.js";

const top = `
const json = (s, value) => void s.append_resp_body(JSON.stringify(value));
const codeOf = (call) => { try { call(); } catch (error) { return error.code; } };
const cases = {
  request: (s) => json(s, {
    method: s.get_req_method(), uri: s.get_req_uri(), original: s.get_req_org_uri(), query: s.get_req_query_string(),
    list: s.get_req_header("X-LIST"), missing: s.get_req_header("x-missing"), latin: s.get_req_header("x-latin"),
    pairs: s.get_req_headers().filter(([name]) => /^x-list$/i.test(name)).map(([, value]) => value),
    line: s.get_req_raw_headers().split(" HTTP/")[0], host: s.get_req_header("host"),
    cookies: s.get_req_cookies(), cookieCount: s.get_req_cookie_count(), cookie: s.get_cookie_value("b"),
    ip: s.get_client_ip(), local: s.get_local_sockaddr(), vhost: s.get_req_vhost(), context: s.get_mapped_context_uri(),
    length: s.get_req_content_length(),
  }),
  longHeader: (s) => void s.append_resp_body(s.get_req_header("x-long")),
  env(s) { s.set_req_env("k", "v"); json(s, [s.get_req_env("k"), s.get_req_env("other") ?? null]); },
  head(s) {
    s.set_status_code(201);
    s.set_resp_header("X-One", "1");
    s.set_resp_header("X-Gone", "1");
    s.set_resp_header2("X-Two: 2\\r\\nX-Three: 3\\r\\n");
    s.set_resp_header("X-Empty", "");
    s.remove_resp_header("x-gone");
    s.set_resp_cookies("a", "1 2", { path: "/", http_only: true });
    s.set_resp_cookies("b", "2");
    json(s, [s.get_status_code(), s.get_resp_header("x-two"), s.get_resp_headers_count(), s.is_resp_headers_sent()]);
  },
  late(s) {
    s.send_resp_headers();
    s.set_status_code(404);
    json(s, [s.is_resp_headers_sent(), s.set_resp_header("X-Late", "1")]);
  },
  counts(s) {
    const counts = [s.append_resp_body("é€😀"), s.append_resp_body(new Uint8Array([33])), s.append_resp_body(""), s.append_resp_bodyv(["ab", Buffer.from("c")])];
    json(s, counts);
  },
  reuse(s) {
    for (const size of [10, 5000, 70000, 300000]) {
      const buf = new Uint8Array(size);
      for (const letter of "abc") s.append_resp_body(buf.fill(letter.charCodeAt(0)));
    }
  },
  many(s) { for (let i = 0; i < 30000; i++) s.append_resp_body(i % 3 ? i + "é" : Buffer.from(i + "é")); },
  sized: (s) => void s.append_resp_body("x".repeat(Number(s.get_req_query_string()))),
  status(s) { s.set_status_code(Number(s.get_req_query_string())); s.append_resp_body("unwanted"); },
  returns(s) { s.set_resp_header("Content-Type", "x/y"); s.append_resp_body("unwanted"); return Number(s.get_req_query_string()); },
  throws(s) { s.set_resp_header("X-Secret", "1"); s.append_resp_body("secret"); throw new Error("secret reason"); },
  throwsLate(s) { s.append_resp_body("start"); s.flush(); throw new Error("late"); },
  tooShort(s) { s.set_resp_content_length(10); s.append_resp_body("12345"); s.flush(); },
  tooLong(s) { s.set_resp_content_length(3); s.append_resp_body("12345"); },
  afterEnd(s) { s.append_resp_body("all"); s.end_resp(); s.log.info({ result: s.append_resp_body("more") }, "after the end"); },
  wrong: (s) => json(s, [
    () => s.append_resp_body(5), () => s.set_status_code(99), () => s.set_resp_header("a b", "c"),
    () => s.set_resp_header("a", "b\\r\\nc: d"), () => s.read_req_body("text"), () => s.get_req_header(),
  ].map(codeOf)),
  logs: (s) => s.log.notice({ extra: 1 }, "said %s", s.get_req_query_string()),
  empty() {},
};
const run = (s) => cases[s.get_req_uri().split("/")[2]](s);`;

const echoOnLoop = `on_read_req_body(session) {
  const buf = new Uint8Array(50000);
  for (let n; session.is_resp_buffer_available() && (n = session.read_req_body(buf)) > 0; ) session.append_resp_body(buf.subarray(0, n));
  if (session.is_req_body_finished()) session.end_resp();
}`;

const modules = {
  thread: threaded("return run(session);", { top }),
  loop: onLoop("const status = run(session); if (!status) session.end_resp(); return status;", { top }),
  threadecho: threaded("for (const chunk of session.req_body_chunks()) session.append_resp_body(chunk);"),
  loopecho: onLoop("", { handler: echoOnLoop }),
};

// vitest's own formatter would hide the source maps that Node applies.
Error.prepareStackTrace = undefined;

describe.each(PROTOCOLS)("over %s", (protocol) => {
  describe.each(["thread", "loop"])("a %s handler", async (kind) => {
    const server = await serveForAll({ modules, protocol });
    const call = (path, init?) => server.fetch(`/${kind}/${path}`, init);

    test("sees its request", async () => {
      const headers = { "x-list": ["1", "2"], "x-latin": "é", cookie: "a=1; b=two%20words" };
      const path = `/${kind}/request/a%20b/../c//d`;
      expect((await server.fetch(`${path}?x=%201`, { method: "PUT", body: "abc", headers })).json()).toEqual({
        method: "PUT",
        uri: `/${kind}/request/c/d`,
        original: path,
        query: "x=%201",
        list: expect.stringMatching(/^1, ?2$/),
        pairs: protocol === "h2" ? [expect.stringMatching(/^1, ?2$/)] : ["1", "2"],
        latin: "é",
        line: `PUT ${path}?x=%201`,
        host: `127.0.0.1:${server.port}`,
        cookies: headers.cookie,
        cookieCount: 2,
        cookie: "two words",
        ip: "127.0.0.1",
        local: { address: "127.0.0.1", port: server.port },
        vhost: "default",
        context: `/${kind}`,
        length: 3,
      });
    });

    test("gets a header that is larger than a slot", async () => {
      const long = "0123456789".repeat(2500);
      expect((await call("longHeader", { headers: { "x-long": long } })).text).toBe(long);
    });

    test("keeps environment variables", async () => {
      expect((await call("env")).json()).toEqual(["v", null]);
    });

    test("sets the status, headers and cookies", async () => {
      const { status, headers, json } = await call("head");
      expect([status, json()]).toEqual([201, [201, "2", 6, false]]);
      expect(headers).toMatchObject({ "x-one": "1", "x-two": "2", "x-three": "3", "x-empty": "" });
      expect(headers["set-cookie"]).toEqual(["a=1%202; Path=/; HttpOnly", "b=2"]);
      expect(headers).not.toHaveProperty("x-gone");
    });

    test("cannot change a head that has gone", async () => {
      const { status, headers, json } = await call("late");
      expect([status, headers["x-late"], json()]).toEqual([200, undefined, [true, -1]]);
    });

    test("is told how many bytes it appended", async () => {
      expect((await call("counts")).text).toBe("é€😀!abc[9,1,0,3]");
    });

    test("may reuse a buffer as soon as a write returns", async () => {
      const runs = [10, 5000, 70000, 300000].flatMap((size) =>
        [..."abc"].map((letter) => letter.repeat(size)),
      );
      expect(sha256((await call("reuse")).bytes)).toBe(sha256(runs.join("")));
    });

    test("keeps many small appends in order", async () => {
      const expected = Array.from({ length: 30000 }, (_, i) => `${i}é`).join("");
      expect(sha256((await call("many")).bytes)).toBe(sha256(expected));
    });

    test.each([0, 1, 8191, 8192, 16_384, 21_846, 65_535])("gives %d bytes a Content-Length", async (size) => {
      const { headers, text } = await call(`sized?${size}`);
      expect([headers["content-length"], text]).toEqual([`${size}`, "x".repeat(size)]);
    });

    test.each([65_536, 131_073, 3_000_000])("sends %d bytes whole", async (size) => {
      expect(sha256((await call(`sized?${size}`)).bytes)).toBe(sha256("x".repeat(size)));
    });

    test("answers HEAD with the length and no body", async () => {
      expect(await call("sized?77", { method: "HEAD" })).toMatchObject({
        text: "",
        headers: { "content-length": "77" },
      });
      expect((await call("sized?3000000", { method: "HEAD" })).text).toBe("");
    });

    test.each([204, 304])("sends no body with %d", async (code) => {
      const { status, headers, text } = await call(`status?${code}`);
      expect([status, headers["content-length"], text]).toEqual([code, undefined, ""]);
    });

    test.each([
      [404, 404],
      [503, 503],
      [-1, 500],
    ])("returns %d for the page of %d", async (returned, code) => {
      const { status, headers, text } = await call(`returns?${returned}`);
      expect(status).toBe(code);
      expect(headers["content-type"]).toContain("text/html");
      expect(text).toContain(`${code}`);
      expect(text).not.toContain("unwanted");
    });

    test("shows the client nothing of a throw, and logs its source line", async () => {
      const { status, headers, text } = await call("throws");
      expect([status, headers["x-secret"]]).toEqual([500, undefined]);
      expect(text).not.toMatch(/secret|\.ts/);
      const line = modules[kind].split("\n").findIndex((source) => source.includes("secret reason")) + 1;
      expect((await server.logged(new RegExp(`"module":"${kind}".*secret reason`))).err.stack).toContain(
        `${kind}.ts:${line}:`,
      );
    });

    test.each(["throwsLate", "tooShort"])("has its response cut after %s", async (name) => {
      await expect(call(name)).rejects.toThrow();
      expect((await call("empty")).status).toBe(200);
    });

    test("loses what passes its declared length, with a warning", async () => {
      expect((await call("tooLong")).text).toBe("123");
      await server.logged(new RegExp(`"module":"${kind}".*longer than its declared`));
    });

    test("can append nothing after the end", async () => {
      expect((await call("afterEnd")).text).toBe("all");
      expect((await server.logged(new RegExp(`"module":"${kind}".*after the end`))).result).toBe(-1);
    });

    test("gets a coded error for a wrong argument", async () => {
      expect((await call("wrong")).json()).toEqual(Array(6).fill("HEDDLE_INVALID_ARGUMENT"));
    });

    test("has its log lines stamped", async () => {
      await call(`logs?${kind}`);
      const line = await server.logged(new RegExp(`said ${kind}`));
      expect(line).toMatchObject({ level: "notice", module: kind, extra: 1, session: expect.any(Number) });
      expect(server.pool().threads.some(({ id }) => id === line.thread)).toBe(kind === "thread");
    });

    test.each([1, 16_000, 17_000, 8_000_001])("echoes %d bytes", async (size) => {
      const body = seededBytes(size, size);
      expect(sha256((await server.fetch(`/${kind}echo`, { body })).bytes)).toBe(sha256(body));
    });

    test("answers while a body of unknown length still arrives", async () => {
      const upload = new PassThrough();
      upload.write("0");
      const { body } = await server.open(`/${kind}echo`, { method: "POST", body: upload });
      let heard = "";
      for await (const piece of body) {
        heard += piece;
        if (heard.length < 5) upload.write(`${heard.length}`);
        else upload.end();
      }
      expect(heard).toBe("01234");
    });

    test.each([10, 300_000, 5_000_000])("need not read a body of %d bytes", async (size) => {
      expect((await call("sized?2", { body: Buffer.alloc(size) })).text).toBe("xx");
      expect((await call("sized?3")).text).toBe("xxx");
    });
  });
});
