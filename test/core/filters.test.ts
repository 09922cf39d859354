import { PassThrough, Transform } from "node:stream";
import * as zlib from "node:zlib";
import { describe, expect, test } from "vitest";
import * as lsi from "../../dist/index.js";
import { seededBytes, sha256 } from "../support/random.js";
import { head, rawClient } from "../support/raw.js";
import { openGate, serve, until } from "../support/server.js";
import {
  echo,
  hooksOf,
  inline,
  KINDS,
  observer,
  pointNamed,
  rig,
  scripted,
  scriptHeaders,
  scriptLines,
  textOf,
} from "./rig.js";

const { transformFilter } = lsi;
const OUTPUT_POINTS = ["RECV_RESP_BODY", "SEND_RESP_BODY"];
/** Adds `mark` at the stream's end. */
const suffix = (mark) =>
  transformFilter(
    () =>
      new Transform({ transform: (chunk, _, done) => done(null, chunk), flush: (done) => done(null, mark) }),
  );
const passing = (param) => param.stream_write_next(param.ptr1);

describe.each(KINDS)("with a %s handler", async (kind) => {
  const server = await rig(kind, { limits: { maxReqBody: "8MiB" } });

  test("the lower priority sees the data first, both ways", async () => {
    const marks = (name) => ({
      RECV_REQ_BODY: suffix(`<${name}`),
      RECV_RESP_BODY: suffix(`>${name}`),
      SEND_RESP_BODY: suffix(`!${name}`),
    });
    server.plan({ x: marks("x"), y: marks("y") });
    expect((await server.run(echo, { body: "." })).text).toBe(".<x<y>x>y!x!y");
  });

  describe.each(OUTPUT_POINTS)("%s", (point) => {
    test("sees every byte: before a flush, after it, and from a file", async () => {
      const seen: Buffer[] = [];
      server.plan({ a: { [point]: observer(seen) } });
      const script = (session, { arg }) => {
        session.append_resp_body("before ");
        session.flush();
        session.send_file(arg, 0, 7);
        session.append_resp_body("after");
      };
      const { text } = await server.run(script, { arg: `${server.root}/html/static.txt` });
      expect([text, textOf(seen)]).toEqual(["before static after", "before static after"]);
    });

    test("sees a static file only with LSI_FLAG_PROCESS_STATIC", async () => {
      const [without, flagged]: Buffer[][] = [[], []];
      const flags = new Set<number>();
      const noting = (param) => flags.add(param.flag_in & lsi.LSI_CBFI_STATIC) && observer(flagged)(param);
      server.plan({ a: { [point]: observer(without) }, files: { [point]: noting } });
      const { headers } = await server.run(undefined, { path: "/static.txt" });
      expect([textOf(without), textOf(flagged), [...flags]]).toEqual([
        "",
        "static text",
        [lsi.LSI_CBFI_STATIC],
      ]);
      expect(headers).toMatchObject({ "content-length": "11", "accept-ranges": "bytes" });
    });

    test("a transformed static file has no ranges and a weak ETag", async () => {
      server.plan({ z: { [point]: suffix("!") } });
      const response = await server.run(undefined, { path: "/static.txt", headers: { range: "bytes=0-1" } });
      expect(response).toMatchObject({
        status: 200,
        text: "static text!",
        headers: { etag: expect.stringMatching(/^W\//) },
      });
      expect(response.headers["accept-ranges"]).toBeUndefined();
      const again = await server.run(undefined, {
        path: "/static.txt",
        headers: { "if-none-match": response.headers.etag },
      });
      expect(again).toMatchObject({ status: 304, text: "", headers: { etag: response.headers.etag } });
    });

    test.each([3, 2_000_000])("a transformer drops or corrects a declared length of %d", async (arg) => {
      server.plan({ x: { [point]: suffix("!!") } });
      const script = (session, { arg }) =>
        session.set_resp_content_length(arg) || void session.append_resp_body("a".repeat(arg));
      const { headers, bytes } = await server.run(script, { arg });
      expect(bytes.length).toBe(arg + 2);
      expect([undefined, `${arg + 2}`]).toContain(headers["content-length"]);
    });

    test("a filter that changes the length without saying so cannot spill into the next response", async () => {
      server.plan({
        a: { [point]: (param) => (param.len1 ? param.stream_writev_next([param.ptr1, "extra"]) - 5 : 0) },
      });
      const script = (session) =>
        session.set_resp_content_length(600_000) || void session.append_resp_body("a".repeat(600_000));
      await expect(server.run(script)).rejects.toThrow();
      await server.logged(/needs LSI_FLAG_TRANSFORM/);
    });

    test.each([
      [0, lsi.LSI_CBFI_RESPSUCC],
      [404, 0],
    ])("gets FLUSH and then EOF once, when the handler returns %d", async (arg, success) => {
      const flags: number[] = [];
      server.plan({
        a: { [point]: (param) => (param.flag_in && flags.push(param.flag_in) && 0) || passing(param) },
      });
      await server.run((session, { arg }) => arg || (session.append_resp_body("a") && session.flush()), {
        arg,
      });
      const end = lsi.LSI_CBFI_EOF | lsi.LSI_CBFI_FLUSH | success;
      expect(flags).toEqual(arg ? [end] : [lsi.LSI_CBFI_FLUSH, end]);
    });

    test("a flush gets through a chain of compressors while the handler waits", async () => {
      server.plan({
        x: { [point]: transformFilter(() => zlib.createBrotliCompress()) },
        y: { [point]: transformFilter(() => zlib.createGzip()) },
      });
      const { body } = await server.start(async (session, tools) => {
        for (let round = 0; round < 8; round++) {
          session.append_resp_body(`${round}`);
          session.flush();
          await tools.gate(round);
        }
      });
      let text = "";
      body
        .pipe(zlib.createGunzip())
        .pipe(zlib.createBrotliDecompress())
        .on("data", (piece) => (text += piece));
      for (let round = 0; round < 8; round++) {
        await until(() => text.endsWith(`${round}`));
        openGate(server.words(), round);
      }
      expect(text).toBe("01234567");
    });

    test("what a Transform pushes of its own accord is sent", async () => {
      const stream = new PassThrough();
      server.plan({ x: { [point]: transformFilter(() => stream) } });
      const client = await rawClient(
        server,
        head("GET /dynamic", ...scriptLines((session, tools) => session.flush() || tools.gate())),
      );
      await client.received(/\r\n\r\n/);
      stream.push("heartbeat");
      await client.received(/heartbeat/);
      client.socket.destroy();
      await until(() => stream.destroyed);
    });

    test.each([
      ["LSI_ERROR", () => lsi.LSI_ERROR, 403],
      ["a throw", () => JSON.parse("{"), 500],
      ["no count", () => undefined, 500],
      ["too high a count", ({ len1 }) => len1 + 1, 500],
      ["a read", (param) => param.stream_read_next(new Uint8Array(1)), 500],
    ])("%s before the head is sent gives an error page", async (_, filter, status) => {
      server.plan({ a: { [point]: filter } });
      expect(await server.run()).toMatchObject({ status, text: expect.stringContaining(`<h1>${status}`) });
    });

    test("an error after the head is sent cuts the response", async () => {
      server.plan({ a: { [point]: (param) => (param.len1 ? lsi.LSI_ERROR : 0) } });
      const { statusCode, body } = await server.start(async (session, tools) => {
        session.flush();
        await tools.gate();
        session.append_resp_body("late");
      });
      openGate(server.words());
      expect(statusCode).toBe(200);
      await expect(body.text()).rejects.toThrow();
    });

    test.each([
      ["gzip", "gzipSync", "hello"],
      ["deflate", "deflateSync", "hello"],
      ["br", "brotliCompressSync", "hello"],
      ["gzip", "gzipSync", ""],
    ])("LSI_FLAG_DECOMPRESS_REQUIRED undoes %s (%s of %j)", async (...arg) => {
      const seen: Buffer[] = [];
      server.plan({ plain: { [point]: observer(seen) } });
      const script = (session, { zlib, arg: [encoding, compress, text] }) => {
        session.set_resp_header("Content-Encoding", encoding);
        if (text) session.append_resp_body(zlib[compress](text));
      };
      const { status, text, headers } = await server.run(script, { arg });
      expect([status, text, textOf(seen), headers["content-encoding"]]).toEqual([
        200,
        arg[2],
        arg[2],
        undefined,
      ]);
    });

    test("an encoding that cannot be undone gives 500", async () => {
      server.plan({ plain: { [point]: passing } });
      expect(
        (
          await server.run(
            (session) =>
              session.set_resp_header("Content-Encoding", "lzma") || void session.append_resp_body("?"),
          )
        ).status,
      ).toBe(500);
    });

    test("a filter that turns itself off is passed over", async () => {
      let calls = 0;
      const once = (param) =>
        ++calls && (param.session.enable_hook(false, [pointNamed(point)]) || passing(param));
      server.plan({ a: { [point]: once } });
      const { bytes } = await server.run((session) => void session.append_resp_body("a".repeat(500_000)));
      expect([bytes.length, calls]).toEqual([500_000, 1]);
    });

    test("a HEAD response has no body to filter", async () => {
      server.plan({ x: { [point]: suffix("!") } });
      const client = await rawClient(server, head("HEAD /dynamic", "Connection: close"));
      expect(await client.closed()).toMatch(/^HTTP\/1.1 200 .*\r\n\r\n$/s);
    });
  });

  test("a RECV_RESP_BODY filter chooses the status of its refusal", async () => {
    server.plan({ a: { RECV_RESP_BODY: ({ session }) => session.set_status_code(451) ?? lsi.LSI_ERROR } });
    expect((await server.run()).status).toBe(451);
  });

  test("a RECV_RESP_BODY filter can set a header even if the one before it holds everything", async () => {
    const hoard = (param) => (param.flag_in & lsi.LSI_CBFI_EOF ? 0 : param.len1);
    const label = transformFilter(({ session }) => void session.set_resp_header("X-Filtered", "yes"));
    server.plan({ x: { RECV_RESP_BODY: hoard }, y: { RECV_RESP_BODY: label } });
    const response = await server.start(
      (session, tools) => session.append_resp_body("a".repeat(200_000)) && tools.gate(),
    );
    openGate(server.words());
    await response.body.dump();
    expect(response.headers["x-filtered"]).toBe("yes");
  });

  describe.each([{}, { a: { RECV_RESP_HEADER() {} } }, { x: { SEND_RESP_BODY: suffix("") } }])(
    "with the hooks %o",
    (hooks) => {
      const declaring = (session, { arg }) =>
        session.set_resp_content_length(arg) || void session.append_resp_body("12345");

      test("bytes past a declared length are dropped, with a warning", async () => {
        server.plan(hooks);
        expect((await server.run(declaring, { arg: 3 })).text).toBe("123");
        await server.logged(/longer than its declared/);
      });

      test("a response short of its declared length closes the connection", async () => {
        server.plan(hooks);
        await expect(server.run(declaring, { arg: 9 })).rejects.toThrow();
      });
    },
  );

  describe("RECV_REQ_BODY", () => {
    const gunzip = { x: { RECV_REQ_BODY: transformFilter(() => zlib.createGunzip()) } };
    const declaredLength = (session, { json }) => json([session.get_req_content_length() ?? null]);

    test("an observer keeps the length, and a transformer takes it away", async () => {
      server.plan({ a: { RECV_REQ_BODY: (param) => param.stream_read_next(param.ptr1) } });
      expect((await server.run(declaredLength, { body: "abc" })).json()).toEqual([3]);
      server.plan({ x: { RECV_REQ_BODY: suffix("!") } });
      expect((await server.run(declaredLength, { body: "abc" })).json()).toEqual([null]);
    });

    test("transformFilter decompresses an upload", async () => {
      server.plan(gunzip);
      const data = seededBytes(1, 1_500_000);
      expect(sha256((await server.run(echo, { body: zlib.gzipSync(data) })).bytes)).toBe(sha256(data));
    });

    test.each([
      ["is no gzip", Buffer.from("plain text"), 400],
      ["is cut short", zlib.gzipSync(seededBytes(1, 999)).subarray(0, 500), 400],
      ["expands past maxReqBody", zlib.gzipSync(Buffer.alloc(20_000_000)), 413],
    ])("an upload that %s is refused", async (_, body, status) => {
      server.plan({ ...gunzip, a: { URI_MAP: ({ session }) => session.set_req_wait_full_body() } });
      expect((await server.run(echo, { body })).status).toBe(status);
    });

    test.each([
      [() => lsi.LSI_ERROR, 403],
      [({ session }) => session.set_status_code(422) ?? lsi.LSI_ERROR, 422],
      [() => JSON.parse("{"), 500],
    ])("%s gives %d", async (filter, status) => {
      server.plan({ a: { RECV_REQ_BODY: filter } });
      expect((await server.run(echo, { body: "abc" })).status).toBe(status);
    });

    test("an error after the head is sent cuts the response", async () => {
      server.plan({
        a: { RECV_REQ_BODY: (param) => (param.stream_read_next(param.ptr1) > 0 ? lsi.LSI_ERROR : 0) },
      });
      const lines = scriptLines((session, tools) => session.flush() || tools.body());
      const client = await rawClient(server, head("POST /dynamic", "Content-Length: 3", ...lines));
      await client.received(/\r\n\r\n/);
      client.send("abc");
      expect(await client.closed()).toMatch(/^HTTP\/1.1 200 .*chunked\r\n\r\n$/s);
    });
  });

  describe("set_resp_wait_full_body", () => {
    const wait = ({ session }) => session.set_resp_wait_full_body();
    const streaming = (session, { arg }) => {
      for (let i = 0; i < 3; i++) session.append_resp_body("a".repeat(arg)) && session.flush();
    };

    describe.each(["RCVD_RESP_BODY", "SEND_RESP_HEADER"])("lets a %s hook", (point) => {
      test.each([5, 1_000_000])("see and replace three pieces of %d bytes", async (arg) => {
        const rewrite = ({ session }) => {
          const body = session.get_resp_body_buf();
          const all = body.read(0, body.size);
          body.reset();
          body.append(`${all.length}:`);
          body.append(all);
        };
        server.plan({ a: { RECV_RESP_HEADER: wait, [point]: rewrite } });
        const { text, headers } = await server.run(streaming, { arg });
        expect(sha256(text)).toBe(sha256(`${arg * 3}:${"a".repeat(arg * 3)}`));
        expect(headers["content-length"]).toBe(`${text.length}`);
      });
    });

    test("lets a hook refuse a response that was flushed", async () => {
      server.plan({
        a: {
          URI_MAP: wait,
          RCVD_RESP_BODY: ({ flag_in }) => (flag_in & lsi.LSI_CBFI_RESPSUCC ? lsi.LSI_DENY : 0),
        },
      });
      expect((await server.run(streaming, { arg: 1_000_000 })).status).toBe(403);
    });

    test("lets the handler set a header last", async () => {
      const { headers } = await server.run((session) => {
        session.set_resp_wait_full_body();
        session.append_resp_body("a".repeat(300_000));
        session.flush();
        session.set_resp_header("X-Last", "yes");
      });
      expect(headers).toMatchObject({ "x-last": "yes", "content-length": "300000" });
    });
  });

  test("a look at a streaming response does not send the rest through a file", async () => {
    let spooled = 0;
    const SEND_RESP_BODY = (param) => {
      spooled = Math.max(spooled, server.engine.stats().spoolBytes);
      return passing(param);
    };
    server.plan({
      a: { SEND_RESP_HEADER: ({ session }) => void session.get_resp_body_buf(), SEND_RESP_BODY },
    });
    const script = (session, { arg }) =>
      session.append_resp_body("a") && (session.flush() || session.send_file(arg, 0, 5_000_000));
    expect((await server.run(script, { arg: process.execPath })).bytes.length).toBe(5_000_001);
    expect(spooled).toBe(0);
  });
});

test.each(["RECV_REQ_BODY", ...OUTPUT_POINTS])(
  "a %s filter that never moves fails after clientTimeout",
  async (point) => {
    const stuck = (param) => {
      param.flag_out |= lsi.LSI_CBFO_BUFFERED;
      return 0;
    };
    const server = await serve({
      limits: { clientTimeout: 100, minDataRate: 0 },
      modules: { stuck: inline({ serverhook: hooksOf({ [point]: stuck }) }), script: scripted("loop") },
    });
    const outcome = await server.fetch("/", { body: "abc", headers: scriptHeaders(echo) }).then(
      ({ status }) => status,
      () => "cut",
    );
    expect(outcome).toBe(point === "SEND_RESP_BODY" ? "cut" : 500);
    await server.logged(/moved no data for 100 ms/);
  },
);
