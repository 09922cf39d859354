// The built `heddle serve`, with a temporary folder of its own and a watch on its log.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { generate } from "selfsigned";
import { byteSource } from "./seeded.js";
import { eventually, inTime } from "./wait.js";

const here = (path) => fileURLToPath(new URL(path, import.meta.url));

/** In each pool. */
export const THREADS = 3;
export const FILE = byteSource("file")(700_001);
const PLANNED_TROUBLE =
  /^A thread (died|is being replaced)|^Terminating a thread|passed its run deadline|^An uncaught error ends this thread/;
const PLANNED_FAULT = /Out of file descriptors|EMFILE|log line\(s\) were dropped/;
/** A busy machine can cause this. A reload that never ends fails the run in its own right. */
const SLOW_RELOAD = /^The reload is still waiting/;

function configuration(tls, token) {
  const pool = { minThreads: THREADS, maxThreads: THREADS };
  const contexts = ["threaded", "loop"].flatMap((handler) => [
    { uri: `/${handler}`, handler },
    { uri: `/masked/${handler}`, handler, modules: { mask: { enabled: true } } },
  ]);
  return {
    modulesDir: here("modules"),
    modules: { threaded: {}, loop: {}, mask: { enabled: false } },
    listeners: [{ port: 0 }, { port: 0, tls }],
    vhosts: [{ docRoot: "html", contexts }],
    // Threads die only in `mortal`, so that those of `default` live long enough to show a leak.
    pools: { default: pool, mortal: { ...pool, maxRequests: 200 } },
    limits: { respSpool: "2MiB" },
    admin: { port: 0, token },
  };
}

/** @param fail is told of each log line that the soak did not provoke, and of an exit that it did not ask for. */
export async function startServer(fail) {
  const root = mkdtempSync(join(tmpdir(), "heddle-soak-"));
  const tmp = join(root, "tmp");
  const token = randomUUID();
  const { private: key, cert } = await generate([{ name: "commonName", value: "localhost" }], {
    keyType: "ec",
    algorithm: "sha256",
    extensions: [{ name: "subjectAltName", altNames: [{ type: 7, ip: "127.0.0.1" }] }],
  });
  for (const folder of [tmp, join(root, "html")]) mkdirSync(folder);
  writeFileSync(join(root, "html/file.bin"), FILE);
  writeFileSync(join(root, "heddle.config.json"), JSON.stringify(configuration({ key, cert }, token)));

  const child = spawn(process.execPath, [here("../dist/cli/main.js"), "serve"], {
    cwd: root,
    env: { ...process.env, TMPDIR: tmp },
    stdio: ["ignore", "pipe", "pipe"],
    detached: true,
  });
  let running = true;
  let stopping = false;
  const closed = once(child, "close").then(([code]) => {
    running = false;
    if (!stopping) fail(new Error(`The server exited with ${code}`));
    return code;
  });
  process.on("exit", () => {
    if (running) process.kill(-child.pid, "SIGKILL");
    rmSync(root, { recursive: true, force: true, maxRetries: 3 });
  });

  const notices = [];
  createInterface(child.stderr).on("line", (line) => fail(new Error(`The server printed: ${line}`)));
  const log = { chatter: 0, lost: 0, faultsPlanned: false };
  const reader = createInterface(child.stdout).on("line", (line) => {
    const { level, msg, pool, lost = 0 } = JSON.parse(line);
    log.lost += lost;
    if (msg.startsWith("chatter")) log.chatter++;
    const isPlanned =
      (pool !== "default" && PLANNED_TROUBLE.test(msg)) || (log.faultsPlanned && PLANNED_FAULT.test(line));
    if (level === "notice") notices.push(msg);
    else if (level !== "info" && !isPlanned && !SLOW_RELOAD.test(msg))
      fail(new Error(`The server logged: ${line}`));
  });
  const logged = (pattern) => notices.flatMap((text) => pattern.exec(text)?.[1] ?? []);
  const admin = await eventually(() => logged(/admin.* (http:\/\/[\d.:]+)/)[0] ?? assert.fail("No start"));
  const [url, tlsUrl] = logged(/^Listening on (\S+)/);
  const reloads = () => logged(/^(Reloaded)/).length;

  return {
    pid: child.pid,
    url,
    tlsUrl,
    cert,
    tmp,
    reloads,
    log,
    pauseLog: () => reader.pause(),
    resumeLog: () => reader.resume(),
    async health() {
      const response = await inTime(fetch(`${admin}/health`), "The health check");
      await response.text();
      return response.status;
    },
    async state() {
      const response = fetch(`${admin}/api/state`, { headers: { authorization: `Bearer ${token}` } });
      return (await inTime(response, "The admin listener")).json();
    },
    async reload() {
      const before = reloads();
      child.kill("SIGHUP");
      await eventually(() => assert(reloads() > before, "A reload did not finish"));
    },
    async stop() {
      stopping = true;
      child.kill("SIGTERM");
      assert.equal(await inTime(closed, "The stop"), 0, "The server did not exit with 0");
    },
  };
}
