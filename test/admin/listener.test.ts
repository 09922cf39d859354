import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { createServer } from "node:net";
import { PassThrough } from "node:stream";
import { request } from "undici";
import { expect, onTestFinished, test } from "vitest";
import { heddle, saying, serve, until } from "../cli/run.js";
import { project } from "../loader/project.js";
import { adminClient, app, serveWithAdmin } from "./rig.js";

test("only the token's holder gets in, and only from the listener's own host and origin", async () => {
  const { admin, status } = await serveWithAdmin();
  const { host, hostname, port } = new URL(admin.origin);
  expect([hostname, admin.token.length]).toEqual(["127.0.0.1", 32]);
  const statusOf = async (method, path, headers, body?) =>
    (await admin.call(method, path, body, headers)).status;

  for (const authorization of [undefined, "Bearer wrong", `Bearer ${admin.token}x`, admin.token, "Bearer "]) {
    for (const path of ["/metrics", "/api/state", "/api/workers/1/threads/1/stack", "/nothing"])
      expect(await statusOf("GET", path, { authorization })).toBe(401);
    expect(await statusOf("POST", "/api/reload", { authorization })).toBe(401);
    expect(await statusOf("PUT", "/api/modules/guard", { authorization }, { on: false })).toBe(401);
  }
  const foreign = [
    ...["example.test", `localhost.example.test:${port}`, "192.0.2.1", `x@${host}`].map((it) => ({
      host: it,
    })),
    ...["http://example.test", "null", "http://127.0.0.1:1", `http://${host}.example.test`].map((origin) => ({
      origin,
    })),
  ];
  for (const headers of foreign) {
    for (const path of ["/", "/health", "/metrics"]) expect(await statusOf("GET", path, headers)).toBe(403);
    expect(await statusOf("PUT", "/api/modules/guard", headers, { on: false })).toBe(403);
  }
  expect(await status("/private")).toBe(403);
  for (const headers of [{ host: "LOCALHOST:9" }, { host: `[::1]:${port}` }, { origin: admin.origin }])
    expect(await statusOf("GET", "/metrics", headers)).toBe(200);

  const page = await admin.call("GET", "/", undefined, { authorization: undefined });
  expect(page.headers["content-security-policy"]).toContain("default-src 'none'");
  expect(page.text).not.toContain(admin.token);
  expect((await admin.call("GET", "/health", undefined, { authorization: undefined })).json()).toEqual({
    status: "ok",
  });

  for (const [method, path, body, expected, message] of [
    ["GET", "/api/reload", undefined, 405, "Use POST"],
    ["GET", "/nothing", undefined, 404, "nothing at this path"],
    ["PUT", "/api/log-level", "{", 400, "not JSON"],
    ["PUT", "/api/log-level", "null", 400, "silent, error"],
    ["PUT", "/api/log-level", " ".repeat(5000), 413, "4096"],
    ["PUT", "/api/modules/guard", { on: "no" }, 400, "true"],
    ["PUT", "/api/modules/gaurd", { on: false }, 404, "gaurd"],
    ["PUT", "/api/modules/%zz", { on: false }, 400, "escape"],
    ["GET", "/api/workers/1/threads/1/stack", undefined, 404, "no such thread"],
  ]) {
    const answer = await admin.call(method, path, body);
    expect([answer.status, answer.json().error]).toEqual([expected, expect.stringContaining(message)]);
  }
});

test("metrics are summed over workers, and no total falls at a reload or a death", async () => {
  const { admin, server, status } = await serveWithAdmin(["--workers=2", "--threads=2"]);
  const pids = new Set<string>();
  for (let i = 0; i < 10; i++) pids.add(await server.get());
  expect(pids.size).toBe(2);
  for (const path of ["/fail", "/private", "/deadline", "/exit"]) await status(path);
  const totals = {
    'requests_total{handler="app",status="200"}': 10,
    'requests_total{handler="app",status="500"}': 2,
    'requests_total{handler="app",status="504"}': 1,
    'requests_total{handler="",status="403"}': 1,
    'run_seconds_count{pool="default"}': 12,
    'run_seconds_bucket{le="+Inf",pool="default"}': 12,
    'queue_wait_seconds_count{pool="default"}': 12,
    'timeouts_total{pool="default",deadline="run"}': 1,
    'thread_deaths_total{pool="default"}': 1,
    'threads{pool="default",state="idle"}': 4,
    'workers{state="answering"}': 2,
  };
  const settled = { timeout: 30_000 };
  await expect.poll(admin.metrics, settled).toMatchObject(totals);
  const metrics = await admin.metrics();
  expect(metrics['run_seconds_sum{pool="default"}']).toBeGreaterThan(0.02);
  expect(metrics['run_seconds_bucket{le="0.01",pool="default"}']).toBeLessThan(12);
  const manual = readFileSync("docs/admin.md", "utf8");
  for (const [, name] of (await admin.call("GET", "/metrics")).text.matchAll(/^# TYPE (\w+)/gm))
    expect(manual).toContain(`\`${name}\``);

  // The old workers get no scrape between this request and their end.
  await server.get();
  totals['requests_total{handler="app",status="200"}']++;
  for (const key of Object.keys(totals)) if (/_count|_bucket/.test(key)) totals[key]++;
  expect((await admin.call("POST", "/api/reload")).status).toBe(200);
  await until(async () => (await admin.state()).workers.length === 2);
  expect(await admin.metrics()).toMatchObject({ ...totals, 'reloads_total{result="ok"}': 1 });

  process.kill((await admin.state()).workers[0].pid, "SIGKILL");
  await server.sees("has taken over");
  await expect.poll(admin.metrics, settled).toMatchObject({ ...totals, worker_deaths_total: 1 });
  const charted = async () => (await admin.state()).history.reduce((sum, { requests }) => sum + requests, 0);
  await expect.poll(charted, settled).toBe(15);
});

test("each thread's state, request and stack can be read, as can the queue", async () => {
  const { admin, server, write } = await serveWithAdmin(["--threads=4"]);
  const upload = new PassThrough();
  upload.write("some");
  const answers = [
    ...["/spin?x=1", "/lock", "/lock"].map((path) => server.get(path)),
    request(`${server.url}/upload`, { method: "POST", body: upload }).then(({ body }) => body.text()),
  ];
  const states = async () => (await admin.threads()).map((it) => `${it.state} ${it.request?.url}`).sort();
  await expect
    .poll(states, { timeout: 30_000 })
    .toEqual(["locked /lock", "reading /upload", "running /spin?x=1", "sleeping /lock"]);
  answers.push(server.get());
  await until(async () => (await admin.metrics())['queue_depth{pool="default"}'] === 1);
  await until(async () => (await admin.state()).history.some(({ queued }) => queued === 1));

  const { pid, id } = (await admin.threads()).find(({ request }) => request.url.startsWith("/spin"));
  await until(async () =>
    /at spinHere \(.*app\.ts:8:/.test(
      (await admin.call("GET", `/api/workers/${pid}/threads/${id}/stack`)).text,
    ),
  );
  write("release", "");
  upload.end();
  expect(new Set(await Promise.all(answers))).toEqual(new Set([String(pid)]));
});

test("a worker whose loop is blocked is reported, and does not hang the listener", async () => {
  const { admin, server, write } = await serveWithAdmin();
  await server.get();
  await until(async () => (await admin.metrics())['requests_total{handler="app",status="200"}'] === 1);
  const blocked = server.get("/block");
  await server.sees("blocking");
  expect((await admin.call("GET", "/health")).status).toBe(503);
  expect((await admin.state()).workers).toMatchObject([{ answering: false }]);
  expect(await admin.metrics()).toMatchObject({
    'workers{state="blocked"}': 1,
    'requests_total{handler="app",status="200"}': 1,
  });
  write("release", "");
  await blocked;
  await until(async () => (await admin.call("GET", "/health")).status === 200);
  await until(async () => (await admin.state()).history.some(({ lagMs }) => lagMs > 1000));
});

test("switches and the log level reach every worker, and outlast a reload", async () => {
  const { admin, server, status } = await serveWithAdmin(["--workers=2"]);
  const twice = async (path) => [await status(path), await status(path)];
  await twice("/debug");
  expect((await admin.call("PUT", "/api/modules/guard", { on: false })).status).toBe(200);
  expect((await admin.call("PUT", "/api/log-level", { level: "debug" })).status).toBe(200);
  expect(await twice("/private")).toEqual([200, 200]);
  await admin.call("POST", "/api/reload");
  await server.sees("guard at exit", 2);
  expect(await twice("/private")).toEqual([200, 200]);
  expect(server.count("a debug line")).toBe(0);
  await twice("/debug");
  await server.sees("a debug line", 2);

  await admin.call("PUT", "/api/modules/guard", { on: true });

  expect(await twice("/private")).toEqual([403, 403]);
  await server.sees("Module guard was switched on");
  await admin.call("PUT", "/api/modules/app", { on: false });
  expect(await twice("/")).toEqual([503, 503]);
});

test("a reload tells how it went, and takes the new token, hosts and log level", async () => {
  const config = (admin, level) => JSON.stringify({ admin: { port: 0, ...admin }, log: { level } });
  const { root, write } = project({ "c.json": config({ token: "first-token" }, "info"), "app.ts": app });
  const server = await serve(root, ["app.ts", "--config=c.json"]);
  await server.sees("console is at");
  const first = adminClient(server.output.stdout, "first-token");
  await first.call("PUT", "/api/log-level", { level: "debug" });

  write("c.json", config({ token: "second-token", hosts: ["Admin.Example.Test"] }, "notice"));
  write("app.ts", "export default {;");
  const failed = await first.call("POST", "/api/reload");
  expect([failed.status, failed.json().error]).toEqual([500, expect.stringContaining("app.ts:1:17")]);
  expect(await first.state()).toMatchObject({ lastReload: { ok: false }, logLevel: "debug" });

  write("app.ts", app);
  expect((await first.call("POST", "/api/reload")).json().message).toContain(server.url);
  expect((await first.call("GET", "/metrics")).status).toBe(401);
  const second = adminClient(server.output.stdout, "second-token");
  expect((await second.call("GET", "/metrics", undefined, { host: "admin.example.test" })).status).toBe(200);
  expect(await second.state()).toMatchObject({ lastReload: { ok: true }, logLevel: "notice" });
  expect(server.output.stdout).not.toContain("-token");
});

test("a token that was made is printed at any log level, and health fails during a drain", async () => {
  const { root, write } = project({ "app.ts": app });
  const port = await freePort();
  const run = heddle(root, ["serve", "app.ts", `--port=${port}`, "--admin-port=0", "--log-level=silent"]);
  await run.sees("#token=");
  const admin = adminClient(run.output.stdout);
  const held = request(`http://127.0.0.1:${port}/sleep`, { reset: true });
  await until(async () => (await admin.threads()).some(({ request }) => request));
  run.signal("SIGTERM");
  await until(async () => (await admin.call("GET", "/health")).status === 503);
  write("release", "");
  expect([(await held).statusCode, (await run.done).code]).toEqual([200, 0]);
});

test("an admin port in use gives one message and exit 1", async () => {
  const taken = createServer().listen(0, "127.0.0.1");
  onTestFinished(() => void taken.close());
  await once(taken, "listening");
  const args = ["serve", "a.ts", "--port=0", `--admin-port=${taken.address().port}`];
  const { code, stderr } = await heddle(project({ "a.ts": saying("A") }).root, args).done;
  expect([code, stderr]).toEqual([
    1,
    expect.stringMatching(/^heddle: Cannot open the admin listener .* in use.*\n$/),
  ]);
});

test("nothing of it is loaded unless it is asked for", async () => {
  const loadsAdmin = async (...args: string[]) => {
    const { root, path } = project({ "a.ts": saying("A") });
    const server = await serve(root, ["a.ts", ...args], { NODE_V8_COVERAGE: path("ran") });
    await server.get();
    server.signal("SIGTERM");
    await server.done;
    const scripts = readdirSync(path("ran")).map((name) => readFileSync(path(`ran/${name}`), "utf8"));
    return scripts.some((list) => /\/dist\/admin\/|prom-client/.test(list));
  };
  expect(await Promise.all([loadsAdmin(), loadsAdmin("--admin-port=0")])).toEqual([false, true]);
});

async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}
