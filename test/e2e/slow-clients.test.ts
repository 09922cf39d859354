import { once } from "node:events";
import { readlinkSync, statSync } from "node:fs";
import { connect, createServer } from "node:net";
import { setTimeout as pause } from "node:timers/promises";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { seededBytes, sha256 } from "../support/random.js";
import { head, rawClient } from "../support/raw.js";
import { example, PROTOCOLS, serve, until } from "../support/server.js";
import {
  DOWNLOAD,
  handler,
  hasProc,
  http2Client,
  MiB,
  runProgram,
  settled,
  spoolDescriptors,
  states,
  times,
} from "./stress.js";

const modules = { hello: example("mthello"), sum: example("mtsha256"), download: DOWNLOAD };
const spooled = (server) => server.engine.stats().spoolBytes;

async function startUpload(server, body: Buffer, sent: number) {
  const client = await rawClient(server, head("POST /sum", `Content-Length: ${body.length}`));
  client.send(body.subarray(0, sent));
  return { client, finish: () => client.send(body.subarray(sent)) };
}

/** Takes the one place that a pool of two has for a body that is still arriving. */
async function takeStreamingPlace(server) {
  const { client } = await startUpload(server, Buffer.alloc(10), 1);
  await until(() => states(server).includes("reading"));
  return client;
}

const hashOf = async ({ body }) => sha256(Buffer.from(await body.arrayBuffer()));

describe("uploads", () => {
  test("1,000 stalled ones hold one of two threads, and honest requests go by", async () => {
    const server = await serve({
      modules,
      pools: { default: { minThreads: 2, maxThreads: 2, maxQueue: 8 } },
    });
    const body = seededBytes(1, 5000);
    const stalled = await Promise.all(times(1000, () => startUpload(server, body, 100)));
    await until(() => server.pool().waitingUploads === 999);
    await until(() => `${states(server).sort()}` === "idle,reading");

    expect((await server.fetch("/hello")).status).toBe(200);
    const honest = seededBytes(2, 5 * MiB);
    expect((await server.fetch("/sum", { body: honest })).text).toBe(sha256(honest));
    expect(server.pool()).toMatchObject({ waitingUploads: 999, queued: 0, refused: 0 });

    stalled[500].finish();
    expect(await stalled[500].client.received(/[\da-f]{64}/)).toContain(sha256(body));
    for (const { client } of stalled) client.socket.destroy();
    await server.idle();
    expect(server.pool()).toMatchObject({ waitingUploads: 0, deaths: 0 });
  });

  test("one that has been spooling goes on streaming when a place is free", async () => {
    const server = await serve({ modules });
    const holder = await takeStreamingPlace(server);
    const body = seededBytes(3, 6 * MiB);
    const { client, finish } = await startUpload(server, body, 3 * MiB);
    await until(() => spooled(server) === 3 * MiB);
    holder.socket.destroy();
    await until(() => server.pool().waitingUploads === 0);
    finish();
    expect(await client.received(/[\da-f]{64}/)).toContain(sha256(body));
  });

  test.runIf(hasProc)("a spool file is private, has no name, and goes with its client", async () => {
    const server = await serve({ modules });
    const holder = await takeStreamingPlace(server);
    const { client } = await startUpload(server, Buffer.alloc(2 * MiB), MiB);
    await until(() => spooled(server) === MiB);
    const [file, ...others] = spoolDescriptors();
    expect(others).toEqual([]);
    expect(readlinkSync(file)).toMatch(/\(deleted\)$/);
    expect(statSync(file).mode & 0o777).toBe(0o600);
    client.socket.destroy();
    await until(() => spooled(server) === 0);
    expect(spoolDescriptors()).toEqual([]);
    holder.socket.destroy();
  });

  test("the one that passes totalSpool gets 507, and the others finish", async () => {
    const server = await serve({ modules, limits: { totalSpool: "1MiB" } });
    const holder = await takeStreamingPlace(server);
    const body = seededBytes(4, 700_000);
    const first = await startUpload(server, body, 600_000);
    await until(() => spooled(server) === 600_000);
    expect((await server.fetch("/sum", { body })).status).toBe(507);
    await server.logged(/limits\.totalSpool/);
    first.finish();
    expect(await first.client.received(/[\da-f]{64}/)).toContain(sha256(body));
    holder.socket.destroy();
  });

  test("a write that the disk refuses fails that request alone", async () => {
    const run = runProgram(
      `process.on("SIGXFSZ", () => {});
       const server = await createServer({ modules: ["./keep.ts"], listeners: [{ port: 0 }] });
       await server.listen();
       const post = async (size) => (await fetch(server.url, { method: "POST", body: Buffer.alloc(size) })).status;
       const statuses = [await post(12e6), await post(1.5e6)];
       await server.close();
       console.log("result", ...statuses, server.stats().spoolBytes);`,
      { files: { "keep.ts": handler("say(session.get_req_body_buf().size);") }, shell: "ulimit -f 4096" },
    );
    expect(await run.code).toBe(0);
    expect(run.output).toContain("result 507 200 0");
    expect(run.output).toMatch(/Cannot write a temporary file in .*EFBIG/);
  });
});

describe("downloads", () => {
  const expected = (size: number) => sha256(seededBytes("download", size));

  test("50 stalled ones of 12 MiB hold no thread, and arrive whole later", async () => {
    const server = await serve({ modules });
    const stalled = await Promise.all(times(50, () => server.open(`/download?${12 * MiB}`)));
    await settled(server, 2);
    expect(spooled(server)).toBeGreaterThan(50 * MiB);
    expect((await server.fetch("/hello")).status).toBe(200);
    const honest = seededBytes(2, 5 * MiB);
    expect((await server.fetch("/sum", { body: honest })).text).toBe(sha256(honest));

    for (const response of stalled.splice(0, 3)) expect(await hashOf(response)).toBe(expected(12 * MiB));
    for (const { body } of stalled) body.on("error", () => {}).destroy();
    await server.idle();
    await until(() => spooled(server) === 0);
    if (hasProc) expect(spoolDescriptors()).toEqual([]);
  });

  test.each(PROTOCOLS)("past respSpool the handler blocks, and nothing is lost (%s)", async (protocol) => {
    const server = await serve({ modules, protocol, limits: { respSpool: "2MiB" } });
    const response = await server.open(`/download?${40 * MiB}`);
    await until(() => spooled(server) > MiB && states(server).includes("writing"));
    expect(spooled(server)).toBeLessThanOrEqual(2 * MiB);
    expect(await hashOf(response)).toBe(expected(40 * MiB));
  });

  test.each([
    ["totalSpool is reached", { totalSpool: "1MiB" }, undefined],
    ["the temporary folder is gone", {}, "/nonexistent"],
  ])("when %s the handler blocks, and nothing is lost", async (_, limits, folder) => {
    const server = await serve({ modules, limits });
    if (folder) vi.stubEnv("TMPDIR", folder);
    onTestFinished(() => void vi.unstubAllEnvs());
    const response = await server.open(`/download?${30 * MiB}`);
    await server.logged(/Cannot spool a stalled response/);
    await until(() => states(server).includes("writing"));
    expect(await hashOf(response)).toBe(expected(30 * MiB));
  });
});

describe("minDataRate", () => {
  const limits = { clientTimeout: 400, minDataRate: 1000, respSpool: 0 };

  function repeat(ms: number, step: () => void) {
    const timer = setInterval(step, ms);
    onTestFinished(() => clearInterval(timer));
  }

  test("a trickled upload gets 408, in a thread or waiting for one", async () => {
    const server = await serve({ modules, limits });
    const uploads = await Promise.all(times(2, () => startUpload(server, Buffer.alloc(MiB), 1)));
    repeat(50, () => uploads.map(({ client }) => client.send("x")));
    for (const { client } of uploads) expect(await client.closed()).toMatch(/^HTTP\/1.1 408/);
    await settled(server, 2);
    expect(server.pool().deaths).toBe(0);
  });

  test("a slow upload above the rate is not cut", async () => {
    const server = await serve({ modules, limits });
    const body = seededBytes(5, 30_000);
    const { client } = await startUpload(server, body, 0);
    for (let at = 0; at < body.length; at += 1000) {
      client.send(body.subarray(at, at + 1000));
      await pause(40);
    }
    expect(await client.received(/[\da-f]{64}|408/)).toContain(sha256(body));
  });

  test.each(PROTOCOLS)("a client is not blamed for a slow handler (%s)", async (protocol) => {
    const late = handler(
      `say("a"); session.flush(); session.sleep(1000); say(session.read_req_bytes().length);`,
    );
    const server = await serve({ modules: { late }, limits, protocol });
    expect((await server.fetch("/", { body: Buffer.alloc(8 * MiB) })).text).toBe(`a${8 * MiB}`);
  });

  test.each(PROTOCOLS)("a stalled download is cut, visibly, and its thread let go (%s)", async (protocol) => {
    const server = await serve({ modules, limits, protocol });
    const response = await server.open(`/download?${200 * MiB}`);
    response.body.on("error", () => {});
    await server.logged(/slower than limits\.minDataRate/);
    await server.idle();
    expect(server.words()[2]).toBe(1);
    expect(server.pool().deaths).toBe(0);
    await expect(hashOf(response)).rejects.toThrow();
  });

  test("an HTTP/2 download that is slow but above the rate is not cut", async () => {
    const server = await serve({ modules, limits, protocol: "h2" });
    // The client's small window comes back through a relay that holds it for a while.
    const relay = createServer((near) => {
      const far = connect(server.port, "127.0.0.1").on("error", () => {});
      near.on("error", () => {}).on("close", () => far.destroy());
      near.on("data", (bytes) => setTimeout(() => far.write(bytes), 40));
      far.pipe(near);
    }).listen(0, "127.0.0.1");
    onTestFinished(() => void relay.close());
    await once(relay, "listening");
    const url = `https://127.0.0.1:${(relay.address() as any).port}`;
    const { send, session } = await http2Client(
      { url, ca: server.ca },
      { settings: { initialWindowSize: 2048 } },
    );
    const results = await Promise.all(times(2, () => send("/download?65000").done));
    const text = seededBytes("download", 65_000).toString("latin1");
    expect(results.map((result) => result.text === text && !result.reset)).toEqual([true, true]);
    session.destroy();
  });

  test("a stalled HTTP/2 stream is cut while its connection is busy and goes on", async () => {
    const server = await serve({ modules, limits, protocol: "h2" });
    const { send, session } = await http2Client(server);
    send(`/download?${200 * MiB}`).stream.pause();
    await until(async () => {
      expect(await send("/download?5000").done).toMatchObject({ status: 200, reset: false });
      return server.logs().some(({ msg }) => msg.includes("slower than"));
    });
    await server.idle();
    expect((await send("/hello").done).status).toBe(200);
    session.destroy();
  });
});
