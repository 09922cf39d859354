import { describe, expect, test } from "vitest";
import * as lsi from "../../dist/index.js";
import { seededBytes, sha256 } from "../support/random.js";
import { head, rawClient } from "../support/raw.js";
import { serve } from "../support/server.js";
import { KINDS, rig, scripted, scriptHeaders, scriptLines } from "./rig.js";

const {
  LSI_HEADEROP_SET: SET,
  LSI_HEADEROP_APPEND: APPEND,
  LSI_HEADEROP_MERGE: MERGE,
  LSI_HEADEROP_ADD: ADD,
} = lsi;
const big = seededBytes("file", 700_000);
const variables = (session, { lsi, json }) => {
  const names = Object.keys(lsi).filter((name) => name.startsWith("LSI_VAR_"));
  json(Object.fromEntries(names.map((name) => [name.slice(8), session.get_req_var_by_id(lsi[name])])));
};

describe.each(KINDS)("with a %s handler", async (kind) => {
  const server = await rig(kind, {
    files: {
      "big.bin": big,
      "html/gone.html": "custom page",
      "html/dynamic.run": "",
      "html/files/a.run": "",
    },
    vhost: {
      name: "site",
      errorPages: { 410: "/gone.html", 451: "/no-such-page.html" },
      suffixes: { run: "script" },
      contexts: [{ uri: "/dynamic/inner" }, { uri: "/files" }],
    },
  });
  const accessLines = () => server.logs().filter(({ msg }) => msg === "access");

  test.each([
    ["X-A", SET, "two", ["two"]],
    ["X-A", SET, "one", ["one"]],
    ["X-A", APPEND, "two", ["one,two"]],
    ["X-A", APPEND, "one", ["one,one"]],
    ["X-A", MERGE, "two", ["one,two"]],
    ["X-A", MERGE, "one", ["one"]],
    ["X-A", MERGE, " one , two ", ["one,two"]],
    ["X-A", ADD, "two", ["one", "two"]],
    ["X-A", ADD, "one", ["one", "one"]],
    ["Set-Cookie", ADD, "one", ["one", "one"]],
  ])("%s: one, then op %d with %j, gives %j", async (name, op, value, lines) => {
    const script = (session, { arg }) =>
      session.set_resp_header(arg.name, "one") || session.set_resp_header(arg.name, arg.value, arg.op);
    const { headers } = await server.run(script, { arg: { name, op, value } });
    expect([headers[name.toLowerCase()]].flat()).toEqual(lines);
  });

  test("response headers can be set in bulk, read, replaced and removed", async () => {
    const { json, headers } = await server.run((session, { json }) => {
      session.set_resp_header2("A: 1\r\nA: 2\r\nB: 3\r\nB: 4\r\nC: 5\r\n");
      session.set_resp_header("b", "all");
      session.remove_resp_header("c");
      session.set_resp_cookies("sid", "a b", { path: "/", http_only: true, max_age: 60, same_site: "lax" });
      json([
        session.get_resp_header("a"),
        session.get_resp_headers_count(),
        session.get_resp_headers().slice(0, 3),
      ]);
    });
    expect(json()).toEqual([
      "1, 2",
      4,
      [
        ["A", "1"],
        ["A", "2"],
        ["B", "all"],
      ],
    ]);
    expect(headers["set-cookie"]).toBe("sid=a%20b; Max-Age=60; Path=/; HttpOnly; SameSite=Lax");
  });

  test.each([
    (session) => session.set_resp_header("A", "line\r\nB: 1"),
    (session) => session.set_resp_header("A B", "1"),
    (session) => session.set_resp_header("A", "1", 9),
    (session) => session.set_resp_header2("no colon"),
    (session) => session.set_resp_cookies("a", "1", { httpOnly: true }),
    (session) => session.set_resp_cookies("a;b", "1"),
    (session) => session.set_status_code(99),
    (session) => session.append_resp_body(5),
    (session) => session.read_req_body("text"),
    (session) => session.send_file("/x", -1),
    (session) => session.get_req_var_by_id(999),
    (session) => session.get_module_data(9),
    (session) => session.enable_hook(true, 5),
    (session) => session.set_req_env("a", 5),
  ])("%s throws HEDDLE_INVALID_ARGUMENT", async (call) => {
    const script = `(session) => { try { (${call})(session); } catch (error) { session.append_resp_body(error.code); } }`;
    expect((await server.run(script)).text).toBe("HEDDLE_INVALID_ARGUMENT");
  });

  test("the request's head", async () => {
    const script = (session, { json }) =>
      json({
        repeated: session.get_req_header("X-TWICE"),
        raw: session.get_req_raw_headers().split("\r\n").slice(0, 3),
        cookies: [
          session.get_req_cookies(),
          session.get_req_cookie_count(),
          session.get_cookie_value("b"),
          session.get_cookie_value("constructor"),
        ],
        place: [session.get_req_vhost(), session.get_mapped_context_uri(), session.get_req_handler_type()],
        local: session.get_local_sockaddr(),
      });
    const lines = ["x-Twice: 1", "X-Twice: 2", "Cookie: a=1", "Cookie: b=x%20y", "Connection: close"];
    const client = await rawClient(server, head("GET /dynamic/x?q", ...lines, ...scriptLines(script)));
    expect(JSON.parse((await client.closed()).split("\r\n\r\n")[1])).toEqual({
      repeated: "1, 2",
      raw: ["GET /dynamic/x?q HTTP/1.1", "Host: localhost", "x-Twice: 1"],
      cookies: ["a=1; b=x%20y", 2, "x y", null],
      place: ["site", "/dynamic", "module"],
      local: { address: "127.0.0.1", port: server.port },
    });
  });

  test("server variables", async () => {
    server.plan({ a: { HTTP_AUTH: ({ session }) => session.set_req_env("REMOTE_USER", "ann") } });
    const found = (
      await server.run(variables, {
        path: "/dynamic/a%20b?x=1",
        headers: { host: "Site.test:81", authorization: "Basic eA==" },
      })
    ).json();
    const digits = (count) => expect.stringMatching(new RegExp(`^\\d{${count}}$`));
    const html = `${server.root}/html`;
    expect(found).toEqual({
      REMOTE_ADDR: "127.0.0.1",
      REMOTE_HOST: "127.0.0.1",
      REMOTE_PORT: digits("4,5"),
      REMOTE_USER: "ann",
      AUTH_TYPE: "Basic",
      REQ_METHOD: "GET",
      QUERY_STRING: "x=1",
      ORG_QS: "x=1",
      REQ_LINE: "GET /dynamic/a%20b?x=1 HTTP/1.1",
      REQ_URI: "/dynamic/a%20b?x=1",
      CUR_URI: "/dynamic/a b",
      ORG_REQ_URI: "/dynamic/a%20b",
      SCRIPT_NAME: "/dynamic",
      SCRIPTFILENAME: `${html}/dynamic`,
      PATH_INFO: "/a b",
      PATH_TRANSLATED: `${html}/a b`,
      DOC_ROOT: html,
      SERVER_NAME: "site.test",
      SERVER_ADDR: "127.0.0.1",
      SERVER_PORT: `${server.port}`,
      SERVER_PROTO: "HTTP/1.1",
      SERVER_SOFT: "Heddle",
      TIME: digits(14),
      TIME_YEAR: digits(4),
      TIME_MON: digits(2),
      TIME_DAY: digits(2),
      TIME_HOUR: digits(2),
      TIME_MIN: digits(2),
      TIME_SEC: digits(2),
      TIME_WDAY: digits(1),
      HTTPS: "off",
    });
    const time = new Date(found.TIME.replace(/(....)(..)(..)(..)(..)(..)/, "$1-$2-$3T$4:$5:$6"));
    expect(Math.abs(Date.now() - time.getTime())).toBeLessThan(60_000);
  });

  test.each([
    ["/dynamic", "/dynamic", undefined],
    ["/dynamic/inner/x", "/dynamic", "/inner/x"],
    ["/dynamic.run", "/dynamic.run", undefined],
    ["/files/a.run", "/files/a.run", undefined],
  ])("%s has the SCRIPT_NAME %s and the PATH_INFO %s", async (path, ...expected) => {
    const { SCRIPT_NAME, PATH_INFO } = (await server.run(variables, { path })).json();
    expect([SCRIPT_NAME, PATH_INFO]).toEqual(expected);
  });

  test("file calls", async () => {
    const { json } = await server.run((session, { json }) => {
      const path = session.get_uri_file_path("/a/../static.txt");
      const stat = session.get_file_stat(path);
      json([
        path,
        stat.size,
        stat.isFile(),
        session.get_req_file_path(),
        session.get_uri_file_path("/../x"),
        session.get_file_stat(`${path}x`),
        session.get_mime_type_by_suffix("png"),
      ]);
    });
    expect(json()).toEqual([
      `${server.root}/html/static.txt`,
      11,
      true,
      `${server.root}/html/dynamic`,
      null,
      null,
      "image/png",
    ]);
  });

  test.each([
    [404, 404, "<h1>404 Not Found</h1>"],
    [-1, 500, "<h1>500"],
    [7, 500, "<h1>500"],
    ["text", 500, "<h1>500"],
    [410, 410, "custom page"],
    [451, 451, "<h1>451"],
  ])("a handler that returns %j gives the %d page", async (arg, status, text) => {
    const script = (session, { arg }) => session.append_resp_body("dropped") && arg;
    const response = await server.run(script, { arg });
    expect(response).toMatchObject({
      status,
      text: expect.stringContaining(text),
      headers: { "content-type": "text/html; charset=utf-8" },
    });
    expect(response.text).not.toContain("dropped");
  });

  test("an error page keeps the headers that are not about the body", async () => {
    const { headers } = await server.run(
      (session) => session.set_resp_header2("Retry-After: 5\nETag: x\nCache-Control: max-age=9") || 503,
    );
    expect([headers["retry-after"], headers.etag, headers["cache-control"]]).toEqual([
      "5",
      undefined,
      undefined,
    ]);
  });

  test("a handler that fails after its head is sent has its connection cut", async () => {
    await expect(server.run((session) => session.flush() || 404)).rejects.toThrow();
  });

  describe.each([{}, { a: { SEND_RESP_HEADER() {} } }])("with the hooks %o", (hooks) => {
    test("files and appended data keep their order", async () => {
      server.plan(hooks);
      const script = (session, { fs, arg }) => {
        for (let i = 0; i < 12; i++) {
          session.append_resp_bodyv(["<", `${i}`]);
          const fd = fs.openSync(arg);
          if (i % 2) session.send_file(arg, i * 1000, 100_000);
          else session.send_file2(fd, 600_000 + i);
          fs.closeSync(fd);
        }
      };
      const part = (i) => (i % 2 ? big.subarray(i * 1000, i * 1000 + 100_000) : big.subarray(600_000 + i));
      const expected = Buffer.concat(
        Array.from({ length: 12 }, (_, i) => [Buffer.from(`<${i}`), part(i)]).flat(),
      );
      expect(sha256((await server.run(script, { arg: `${server.root}/big.bin` })).bytes)).toBe(
        sha256(expected),
      );
    });
  });

  test("send_file refuses what it cannot send, and the response goes on", async () => {
    const script = (session, { arg, json }) =>
      json([
        session.send_file(`${arg}/none`),
        session.send_file(arg),
        session.send_file(`${arg}/big.bin`, 699_999, 2),
        session.send_file2(99_999),
      ]);
    expect((await server.run(script, { arg: server.root })).json()).toEqual(Array(4).fill(lsi.LSI_ERROR));
  });

  test("set_access_log turns the line on for one request", async () => {
    await server.run();
    await server.run(
      (session, { json }) =>
        json([session.is_access_log_on(), session.set_access_log(true), session.is_access_log_on()]),
      { path: "/dynamic?logged", headers: { "user-agent": 'a "b"' } },
    );
    const line = {
      method: "GET",
      url: "/dynamic?logged",
      ip: "127.0.0.1",
      vhost: "site",
      handler: "script",
      status: 200,
      bytes: "[false,null,true]".length,
      user_agent: 'a "b"',
    };
    expect(accessLines()).toEqual([expect.objectContaining(line)]);
  });
});

test("the access log has every request that does not opt out, and one whose client left", async () => {
  const server = await serve({ log: { access: true }, modules: { script: scripted("loop") } });
  await server.fetch("/quiet", { headers: scriptHeaders((session) => session.set_access_log(false)) });
  await server.fetch("/%zz");
  const client = await rawClient(
    server,
    head("GET /left", ...scriptLines((session, tools) => session.log.info("begun") ?? tools.gate())),
  );
  await server.logged(/begun/);
  client.socket.destroy();
  await server.idle();
  const lines = server.logs().filter(({ msg }) => msg === "access");
  expect(lines.map(({ url, status, ms }) => [url, status, typeof ms])).toEqual([
    ["/%zz", 400, "number"],
    ["/left", 499, "number"],
  ]);
});

test.each(KINDS)("a %s handler sees the TLS variables", async (kind) => {
  const server = await serve({ protocol: "h2", threads: 1, modules: { script: scripted(kind) } });
  expect((await server.fetch("/", { headers: scriptHeaders(variables) })).json()).toMatchObject({
    HTTPS: "on",
    SERVER_PROTO: "HTTP/2.0",
    SERVER_NAME: "127.0.0.1",
    SSL_VERSION: "TLSv1.3",
    SSL_CIPHER: expect.stringMatching(/^TLS_/),
  });
});
