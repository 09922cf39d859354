// What only a threaded handler has: blocking reads and writes, a thread's life, and cancellation.
import { PassThrough } from "node:stream";
import { describe, expect, test, vi } from "vitest";
import { seededBytes, sha256 } from "../support/random.js";
import { head, rawClient } from "../support/raw.js";
import { onLoop, openGate, serve, serveForAll, threaded, until } from "../support/server.js";

const WORDS = 'const words = new Int32Array(session.api.shared_buffer("words", 64));';
const count = (index) => `Atomics.add(new Int32Array(session.api.shared_buffer("words", 64)), ${index}, 1)`;
const inState = (server, wanted) => until(() => server.pool().threads.some(({ state }) => state === wanted));

describe("reading", async () => {
  const server = await serveForAll({
    modules: {
      tens: threaded(`
        const counts = [];
        do counts.push(session.read_req_body(new Uint8Array(10))); while (counts.at(-1) > 0);
        session.append_resp_body(JSON.stringify([counts, session.is_req_body_finished()]));`),
      json: threaded("session.append_resp_body(JSON.stringify(session.read_req_json(100)));"),
      own: threaded(`
        const bytes = session.read_req_bytes();
        session.append_resp_body(JSON.stringify([bytes.buffer instanceof SharedArrayBuffer, bytes.buffer.byteLength]));`),
      mixed: threaded(`
        const first = new Uint8Array(3);
        session.read_req_body(first);
        session.append_resp_bodyv([session.read_req_bytes(), first]);`),
    },
  });

  test("read_req_body fills its buffer, and gives 0 only at the end", async () => {
    expect((await server.fetch("/tens", { body: "x".repeat(25) })).json()).toEqual([[10, 10, 5, 0], true]);
    expect((await server.fetch("/tens")).json()).toEqual([[0], true]);
  });

  test("it blocks until the buffer is full", async () => {
    const client = await rawClient(server, `${head("POST /tens", "Content-Length: 12")}1234`);
    await inState(server, "reading");
    client.send("56789012");
    await client.received(/\[\[10,2,0\],true\]/);
  });

  test.each([
    ["UTF-8", Buffer.from('{"a":"é"}'), {}],
    ["a byte-order mark", Buffer.from('\ufeff{"a":"é"}\r\n'), {}],
    ["UTF-16", Buffer.from('\ufeff{"a":"é"}', "utf16le"), {}],
    [
      "a declared charset",
      Buffer.from('{"a":"é"}', "latin1"),
      { "content-type": "application/json; charset=ISO-8859-1" },
    ],
  ])("read_req_json reads %s", async (_, body, headers) => {
    expect((await server.fetch("/json", { body, headers })).json()).toEqual({ a: "é" });
  });

  test("read_req_json gives 400 for bad JSON, and 413 past its limit", async () => {
    expect((await server.fetch("/json", { body: "{" })).status).toBe(400);
    expect((await server.fetch("/json", { body: `"${"x".repeat(98)}"` })).status).toBe(200);
    expect((await server.fetch("/json", { body: `"${"x".repeat(99)}"` })).status).toBe(413);
  });

  test.each([0, 5, 100_000, 2_000_000])(
    "%d bytes are the handler's own, with nothing behind them",
    async (size) => {
      expect((await server.fetch("/own", { body: Buffer.alloc(size) })).json()).toEqual([false, size]);
    },
  );

  test.each([8, 3_000_000])("the helpers go on where read_req_body stopped in %d bytes", async (size) => {
    const body = seededBytes(size, size);
    const expected = Buffer.concat([body.subarray(3), body.subarray(0, 3)]);
    expect(sha256((await server.fetch("/mixed", { body })).bytes)).toBe(sha256(expected));
  });
});

describe("backpressure", () => {
  const MIB = 2 ** 20;

  test("a handler that does not read stops its client's upload, and loses none of it", async () => {
    const server = await serve({
      modules: {
        sum: threaded(`${WORDS} Atomics.wait(words, 0, 0);
          let size = 0;
          for (const chunk of session.req_body_chunks()) size += chunk.length;
          session.append_resp_body("size " + size);`),
      },
    });
    const client = await rawClient(server, head("POST /", `Content-Length: ${64 * MIB}`));
    client.send(Buffer.alloc(64 * MIB));
    const [connection] = await until(
      () => server.engine.traffic.connections.size && [...server.engine.traffic.connections],
    );
    await until(() => connection.exchanges[0]?.body.paused);
    expect(connection.socket.bytesRead).toBeLessThan(4 * MIB);
    openGate(server.words());
    await client.received(new RegExp(`size ${64 * MIB}`));
  });

  test("a client that does not read stops its handler, and loses none of the response", async () => {
    const server = await serve({
      limits: { respSpool: 0 },
      modules: {
        big: threaded(
          `${WORDS} for (let i = 0; i < 64; i++) { session.append_resp_body(Buffer.alloc(${MIB}, i)); Atomics.add(words, 0, 1); }`,
        ),
      },
    });
    const { body } = await server.open("/");
    await inState(server, "writing");
    expect(Atomics.load(server.words(), 0)).toBeLessThan(64);
    const expected = Buffer.concat(Array.from({ length: 64 }, (_, i) => Buffer.alloc(MIB, i)));
    expect(sha256(Buffer.from(await body.arrayBuffer()))).toBe(sha256(expected));
  });

  test("on the loop, on_write_resp is called only while the client keeps up", async () => {
    const handler = `on_write_resp(session) {
      session.append_resp_body(Buffer.alloc(${MIB}));
      return ${count(0)} < 63 ? lsi.LSI_RSP_MORE : lsi.LSI_RSP_DONE;
    }`;
    const server = await serve({ limits: { respSpool: 0 }, modules: { big: onLoop("", { handler }) } });
    const { body } = await server.open("/");
    await until(() => [...server.engine.traffic.connections][0].exchanges[0].response.full);
    expect(Atomics.load(server.words(), 0)).toBeLessThan(64);
    expect((await body.arrayBuffer()).byteLength).toBe(64 * MIB);
  });
});

describe("a thread's life", () => {
  test("a blocked thread holds up neither the loop nor another thread", async () => {
    const server = await serve({
      modules: {
        blocked: threaded(`${WORDS} Atomics.wait(words, 0, 0); session.append_resp_body("free");`),
        other: threaded('session.append_resp_body("other");'),
      },
    });
    const blocked = server.fetch("/blocked");
    await inState(server, "running");
    for (let i = 0; i < 20; i++) expect((await server.fetch("/other")).text).toBe("other");
    openGate(server.words());
    expect((await blocked).text).toBe("free");
  });

  test("requests that arrive together run together", async () => {
    const meet = threaded(
      `${WORDS} Atomics.add(words, 0, 1); while (Atomics.load(words, 0) % 4) session.sleep(1);`,
    );
    const server = await serve({ threads: 4, modules: { meet } });
    const client = await rawClient(server, head("GET /").repeat(4));
    await client.received(/(200 OK[\s\S]*){4}/);
  });

  test("thread_init runs once in each thread, and its clean-up once at the end", async () => {
    const fields = `
      init_pf(api) { api.register_thread_cleanup(() => Atomics.add(new Int32Array(api.shared_buffer("words", 64)), 2, 1)); },
      async thread_init(api) {
        const words = new Int32Array(api.shared_buffer("words", 64));
        await new Promise(setImmediate);
        mine = api.thread_id;
        Atomics.add(words, 0, 1);
        api.register_thread_cleanup(async () => { await new Promise(setImmediate); Atomics.add(words, 1, 1); });
      }`;
    const server = await serve({
      threads: 3,
      modules: { m: threaded('session.append_resp_body("" + mine);', { top: "let mine;", fields }) },
    });
    const words = server.words();
    const ids = server.pool().threads.map(({ id }) => `${id}`);
    for (let i = 0; i < 10; i++) expect(ids).toContain((await server.fetch("/")).text);
    expect([...words.slice(0, 3)]).toEqual([3, 0, 0]);
    await server.close();
    expect([...words.slice(0, 3)]).toEqual([3, 3, 1]);
  });

  test("an async handler's response ends when its promise settles", async () => {
    const server = await serve({
      modules: {
        m: threaded(`
          session.append_resp_body("a");
          await new Promise((resolve) => setTimeout(resolve, 5));
          if (session.get_req_query_string()) throw new Error("rejected");
          session.append_resp_body("b");`),
      },
    });
    expect((await server.fetch("/")).text).toBe("ab");
    expect((await server.fetch("/?fail")).status).toBe(500);
  });

  test("on_clean_up runs on the loop, after the thread has let go", async () => {
    const handler =
      'on_clean_up(session) { session.log.info({ words: [...new Int32Array(session.api.shared_buffer("words", 64))] }, "cleaned"); }';
    const body = `${WORDS} session.end_resp(); Atomics.wait(words, 0, 0); Atomics.store(words, 1, 7);`;
    const server = await serve({ modules: { m: threaded(body, { handler }) } });
    expect((await server.fetch("/")).status).toBe(200);
    openGate(server.words());
    const line = await server.logged(/cleaned/);
    expect(line.words[1]).toBe(7);
    expect(server.pool().threads.map(({ id }) => id)).not.toContain(line.thread);
  });

  test("a session that is kept past its request cannot reach the next one", async () => {
    const body = `
      const old = kept;
      kept = session;
      if (!old) return;
      const codes = [() => old.append_resp_body("old"), () => old.read_req_text(), () => old.set_resp_header("X-Old", "1"), () => old.flush()]
        .map((call) => { try { call(); } catch (error) { return error.code; } });
      session.append_resp_body(JSON.stringify([codes, old.get_req_uri(), old.get_req_header("x-secret") ?? null, session.read_req_text()]));`;
    const server = await serve({ threads: 1, modules: { m: threaded(body, { top: "let kept;" }) } });
    await server.fetch("/first");
    const second = await server.fetch("/second", { body: "mine", headers: { "x-secret": "1" } });
    expect(second.json()).toEqual([Array(4).fill("HEDDLE_SESSION_ENDED"), "/first", null, "mine"]);
  });

  test("log and console lines show while the thread is blocked", async () => {
    const body = `${WORDS} session.log.info("from the log"); console.log("from the console"); Atomics.wait(words, 0, 0);`;
    const server = await serve({ modules: { m: threaded(body) } });
    const write = vi.spyOn(process.stdout, "write").mockReturnValue(true);
    const response = server.fetch("/");
    await until(() => write.mock.calls.some(([text]) => text === "from the console\n")).finally(() =>
      write.mockRestore(),
    );
    await server.logged(/from the log/);
    openGate(server.words());
    expect((await response).status).toBe(200);
  });

  test("a thread that dies gives its client 500, and is replaced", async () => {
    const body =
      'if (session.get_req_query_string()) process.exit(3); session.append_resp_body("" + session.api.thread_id);';
    const server = await serve({
      threads: 1,
      modules: { m: threaded(body, { handler: `on_clean_up(session) { ${count(0)}; }` }) },
    });
    const before = (await server.fetch("/")).text;
    expect((await server.fetch("/?die")).status).toBe(500);
    const after = await server.fetch("/");
    expect([after.status, after.text === before]).toEqual([200, false]);
    await server.idle();
    expect(server.words()[0]).toBe(3);
  });
});

describe("when the client goes", () => {
  const handler = `on_clean_up(session) { ${count(1)}; }, ts_cancel_req(session) { ${count(2)}; }`;
  const fields = `serverhook: [{ index: lsi.LSI_HKPT_HTTP_END, cb({ session }) { ${count(3)}; } }]`;

  test.each([
    ["reading", "session.read_req_body(new Uint8Array(100));", `${head("POST /", "Content-Length: 100")}abc`],
    ["writing", "for (;;) session.append_resp_body(Buffer.alloc(65536));", head("GET /")],
    ["sleeping", "session.sleep(1e7);", head("GET /")],
    ["running", "while (!session.is_resp_handler_aborted()); session.flush();", head("GET /")],
  ])("a thread that is %s unwinds, quietly, and all ends once", async (state, code, request) => {
    const body = `try { ${code} } catch (error) { session.log.info({ code: error.code }, "unwinding"); throw error; }`;
    const server = await serve({
      limits: { respSpool: 0 },
      modules: { m: threaded(body, { handler, fields }) },
    });
    const client = await rawClient(server, request);
    client.socket.pause();
    await inState(server, state);
    client.socket.destroy();
    await server.idle();
    expect((await server.logged(/unwinding/)).code).toBe("HEDDLE_SESSION_ABORTED");
    expect([...server.words().slice(1, 4)]).toEqual([1, 1, 1]);
    expect(server.logs().filter(({ level }) => level === "error" || level === "warn")).toEqual([]);
    expect(server.pool().deaths).toBe(0);
  });

  test("a cut upload never looks complete", async () => {
    const server = await serve({ modules: { m: threaded(`session.read_req_bytes(); ${count(0)};`) } });
    const upload = new PassThrough();
    upload.write("part");
    const response = server.open("/", { method: "POST", body: upload });
    await inState(server, "reading");
    upload.destroy(new Error("cut"));
    await expect(response).rejects.toThrow("cut");
    await server.idle();
    expect(server.words()[0]).toBe(0);
  });

  test("a queued request is dropped unrun", async () => {
    const body = `${WORDS} Atomics.add(words, 4, 1); Atomics.wait(words, 0, 0);`;
    const server = await serve({ threads: 1, modules: { m: threaded(body, { handler, fields }) } });
    const first = server.fetch("/");
    await inState(server, "running");
    const client = await rawClient(server, head("GET /"));
    await until(() => server.pool().queued === 1);
    client.socket.destroy();
    await until(() => server.words()[3] === 1);
    openGate(server.words());
    await first;
    await server.fetch("/");
    await server.idle();
    expect([...server.words().slice(1, 5)]).toEqual([3, 1, 3, 2]);
  });
});
