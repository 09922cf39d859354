// Unix sockets, certificates, and the bounds on connections.
import { spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { createServer, get } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { connect } from "node:tls";
import { Agent } from "undici";
import { afterAll, describe, expect, onTestFinished, test } from "vitest";
import { resolveConfig } from "../../dist/config/resolve.js";
import * as cli from "../cli/run.js";
import { hasProc, http2Client, runProgram } from "../e2e/stress.js";
import { certificate, certificateFor } from "../support/certificate.js";
import { head, rawClient } from "../support/raw.js";
import { moduleOf, onLoop, serve, serveForAll, threaded, until } from "../support/server.js";

const folder = mkdtempSync(join(tmpdir(), "heddle-"));
afterAll(() => rmSync(folder, { recursive: true }));
const ip = onLoop("session.append_resp_body(session.get_client_ip()); session.end_resp();");
const listenerOf = (listener) => resolveConfig({ listeners: [listener] }).listeners[0];

describe("a unix socket", () => {
  const at = (path: string, more = {}) => ({
    modules: { ip },
    threads: 1,
    listeners: [{ path, port: undefined, ...more }],
  });
  async function ask(socketPath: string, headers = {}) {
    const [response] = await once(get({ socketPath, headers, agent: false }), "response");
    return (await response.toArray()).join("");
  }
  function leaveStale(path: string) {
    const crash = `net.createServer().listen(process.argv[1], () => process.kill(process.pid, "SIGKILL"))`;
    spawnSync(process.execPath, ["-e", crash, path]);
    expect(statSync(path).isSocket()).toBe(true);
  }
  const forwarded = { "x-forwarded-for": "203.0.113.9" };

  test("counts as loopback, on a listener and in a mount, and goes with its server", async () => {
    const [own, outer] = [join(folder, "own"), join(folder, "outer")];
    const server = await serve({ ...at(own, { mode: "600" }), trustProxy: ["loopback"] });
    const host = createServer(server.engine.handler).listen(outer);
    onTestFinished(() => void host.close());
    for (const path of [own, outer])
      expect([await ask(path), await ask(path, forwarded)]).toEqual(["127.0.0.1", "203.0.113.9"]);
    expect([server.url, statSync(own).mode & 0o777]).toEqual([`http://unix:${own}`, 0o600]);
    await server.close();
    expect(existsSync(own)).toBe(false);
  });

  test("replaces what a crash left, but neither a socket in use nor a file", async () => {
    const [path, file] = [join(folder, "stale"), join(folder, "file")];
    leaveStale(path);
    const server = await serve(at(path));
    expect(await ask(path, forwarded)).toBe("127.0.0.1");

    writeFileSync(file, "mine");
    const { config } = server.engine.core.routes.listeners[0];
    const { Listener } = await import("../../dist/core/net/listener.js");
    const listen = (other: string) =>
      new Listener(server.engine.traffic, { config: { ...config, path: other } } as any).listen();
    await expect(listen(path)).rejects.toThrow(`Cannot listen on ${path}: the socket is already in use`);
    await expect(listen(file)).rejects.toThrow("not a socket");
    await expect(listen(join(folder, "no/s"))).rejects.toThrow("its folder does not exist");
    expect([await ask(path), readFileSync(file, "utf8")]).toEqual(["127.0.0.1", "mine"]);
  });

  test("is shared by several workers, from a stale file and through a reload", async () => {
    const path = join(folder, "shared");
    leaveStale(path);
    const config = { workers: 2, modules: ["./m.ts"], listeners: [{ path }] };
    writeFileSync(join(folder, "c.json"), JSON.stringify(config));
    writeFileSync(
      join(folder, "m.ts"),
      onLoop("session.append_resp_body(`${process.pid}`); session.end_resp();"),
    );
    const run = cli.heddle(folder, ["serve", "--config", "c.json"]);
    await run.sees(`Listening on http://unix:${path}`);
    const pids = new Set<string>();
    await until(async () => pids.add(await ask(path)).size === 2);
    run.signal("SIGHUP");
    while (pids.size < 4) pids.add(await ask(path));
    run.signal("SIGTERM");
    expect([(await run.done).code, existsSync(path)]).toEqual([0, false]);
  });

  test("can have TLS", async () => {
    const path = join(folder, "tls");
    const { ca } = await serve({ ...at(path), protocol: "h2" });
    const socket = connect({ path, ca, servername: "localhost" });
    socket.write(head("GET /", "Connection: close"));
    expect((await socket.toArray()).join("")).toMatch(/127\.0\.0\.1$/);
  });

  test.each([
    [{ path: "s", port: 80 }, "but not both"],
    [{ path: "s".repeat(108) }, "is longer than"],
    [{ mode: "660" }, "only a listener with a path"],
    [{ path: "s", mode: 660 }, "in octal"],
  ])("%j is refused", (listener, message) => expect(() => listenerOf(listener)).toThrow(message));
});

describe("certificates", async () => {
  const main = await certificate();
  const [wildcard, exact, alice, mallory] = await Promise.all(
    ["*.a.test", "www.a.test", "alice", "alice"].map((name) => certificateFor(name)),
  );
  const who = `session.append_resp_body(session.get_client_certificate()?.subject ?? "nobody"); session.end_resp();`;
  const tls = { ...main, sni: [wildcard, exact], ca: alice.cert };
  const server = await serveForAll({
    modules: {
      thread: threaded(who),
      loop: onLoop(who),
      guard: moduleOf(`serverhook: [{ index: lsi.LSI_HKPT_HTTP_AUTH, cb({ session }) {
        session.set_resp_header("X-Hook", session.get_client_certificate()?.subject ?? "nobody");
      } }]`),
    },
    listeners: [{ tls: { ...tls, rejectUnauthorized: false } }, { tls }],
  });
  const [optional, required] = server.engine.urls;

  test.each([
    ["WWW.a.test", "www.a.test"],
    ["www.a.test.", "www.a.test"],
    ["b.a.test", "*.a.test"],
    ["c.b.a.test", "localhost"],
    [".a.test", "localhost"],
    [undefined, "localhost"],
  ])("a client that asks for %s gets that of %s", async (servername, name) => {
    const options = {
      port: server.port,
      host: "127.0.0.1",
      rejectUnauthorized: false,
      ALPNProtocols: ["h2"],
    };
    const socket = connect({ ...options, servername });
    await once(socket, "secureConnect");
    expect([socket.getPeerCertificate().subject.CN, socket.alpnProtocol]).toEqual([name, "h2"]);
    socket.destroy();
  });

  async function ask(origin: string, path: string, client, allowH2: boolean) {
    const servername = allowH2 ? "www.a.test" : "localhost";
    const agent = new Agent({ allowH2, connect: { ...client, servername, rejectUnauthorized: false } });
    onTestFinished(() => agent.destroy());
    const { headers, body } = await agent.request({ origin, path, method: "GET" });
    return [headers["x-hook"], await body.text()];
  }

  test.each([
    ["/thread", true],
    ["/loop", false],
  ])("hooks and %s see a client's certificate only if it is valid", async (path, h2) => {
    for (const origin of [optional, required])
      expect(await ask(origin, path, alice, h2)).toEqual(["CN=alice", "CN=alice"]);
    for (const other of [mallory, {}]) {
      expect(await ask(optional, path, other, h2)).toEqual(["nobody", "nobody"]);
      await expect(ask(required, path, other, h2)).rejects.toThrow();
    }
  });

  test("what would fail only in a handshake fails the configuration", async () => {
    const { key } = await certificateFor("a", "rsa");
    expect(() => listenerOf({ tls: { ...main, key } })).toThrow("was issued for another key");
    expect(() => listenerOf({ tls: { ...main, sni: [{ ...exact, key }] } })).toThrow(
      "tls.sni[0]: the key and",
    );
    expect(() => listenerOf({ tls: { ...main, requestCert: true } })).toThrow("tls.ca: this key is required");
    expect(() => listenerOf({ tls: { ...tls, requestCert: false } })).toThrow("requestCert switches off");
  });
});

test.each(["http/1.1", "h2"])(
  "past maxConnections a client gets 503, until there is room (%s)",
  async (protocol) => {
    const server = await serve({ modules: { ip }, threads: 1, protocol, limits: { maxConnections: 2 } });
    const [first] = [await rawClient(server), await rawClient(server)];
    expect(await server.fetch("/")).toMatchObject({ status: 503, headers: { "retry-after": "1" } });
    expect(server.engine.stats().limits.maxConnections).toBe(1);
    first.socket.destroy();
    await until(async () => (await server.fetch("/")).status === 200);
  },
);

test.runIf(hasProc)("when descriptors run out new clients get 503, and all recovers", async () => {
  const run = runProgram(
    `const { openSync, closeSync } = await import("node:fs");
     const server = await createServer({ modules: ["./ip.ts"], listeners: [{ port: 0 }] });
     await server.listen();
     const hoard = [];
     try { for (;;) hoard.push(openSync("/dev/null")); } catch {}
     console.log("url " + server.url);
     const timer = setInterval(() => server.stats().limits.descriptors >= 40 && hoard.splice(0).map(closeSync), 5);
     process.on("SIGTERM", () => { clearInterval(timer); server.close(); });`,
    { files: { "ip.ts": ip }, shell: "ulimit -n 200" },
  );
  await until(() => /Out of file descriptors/.test(run.output));
  const port = Number(/url \S+:(\d+)/.exec(run.output)?.[1]);
  const status = async () =>
    (await (await rawClient({ port }, head("GET /", "Connection: close"))).closed()).slice(9, 12);
  expect(await Promise.all(Array.from({ length: 40 }, status))).toEqual(Array(40).fill("503"));
  await until(async () => (await status()) === "200");
});

test("a stop loses no request on a busy connection", async () => {
  const server = await serve({ modules: { ip }, threads: 1 });
  const client = await rawClient(server, head("GET /"));
  await once(client.socket, "data");
  const closing = server.engine.close();
  await until(() => server.engine.traffic.draining);
  client.send(head("GET /"));
  expect(await client.closed()).toMatch(/keep-alive.*200 OK.*Connection: close/s);
  await closing;
});

test("nor on a busy HTTP/2 connection", async () => {
  const server = await serve({ modules: { ip }, threads: 1, protocol: "h2" });
  const { send } = await http2Client(server);
  await send("/").done;
  await server.idle();
  const { done } = send("/");
  const closing = server.engine.close();
  expect(await done).toMatchObject({ status: 200, reset: false });
  await closing;
});
