import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { request } from "undici";
import { expect, onTestFinished, vi } from "vitest";

export const MAIN = resolve("dist/cli/main.js");

export const until = <T>(condition: () => T | Promise<T>) =>
  vi.waitUntil(condition, { timeout: 30_000, interval: 10 });

/** A process that has exited but is not yet reaped counts as gone. */
export function isRunning(pid: number): boolean {
  try {
    process.kill(pid, 0);
    return process.platform !== "linux" || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, "utf8"));
  } catch {
    return false;
  }
}

/** Starts the real command, in a process group of its own that does not outlive the test. */
export function heddle(cwd: string, args: string[], env = {}, start = [MAIN]) {
  const child = spawn(process.execPath, [...start, ...args], {
    cwd,
    detached: true,
    env: { ...process.env, ...env },
  });
  const pid = Number(child.pid);
  const output = { stdout: "", stderr: "" };
  let closed = false;
  child.stdout.setEncoding("utf8").on("data", (text) => (output.stdout += text));
  child.stderr.setEncoding("utf8").on("data", (text) => (output.stderr += text));
  // The pipes close only when the workers have gone too.
  const done = once(child, "close").then(([code]) => {
    closed = true;
    return { code, ...output };
  });
  onTestFinished(async () => {
    if (closed) return;
    child.kill("SIGTERM");
    const timer = setTimeout(() => process.kill(-pid, "SIGKILL"), 3000);
    await done;
    clearTimeout(timer);
  });
  const count = (text: string) => output.stdout.split(text).length - 1;
  const sees = async (text: string, times = 1) => {
    await until(() => closed || count(text) >= times).catch(() => {});
    expect(count(text), `"${text}" in:\n${output.stdout}${output.stderr}`).toBeGreaterThanOrEqual(times);
  };
  return { pid, child, output, done, count, sees, signal: (name: NodeJS.Signals) => child.kill(name) };
}

/** `heddle serve` on a free port, once it listens. */
export async function serve(cwd: string, args: string[], env = {}, start = [MAIN]) {
  const run = heddle(cwd, ["serve", "--port", "0", ...args], env, start);
  await run.sees("Listening on");
  const url = /Listening on (http:\/\/[\d.:]+)/.exec(run.output.stdout)?.[1] ?? "";
  /** One request, on a connection of its own. */
  const get = async (path = "/") => (await request(url + path, { reset: true })).body.text();
  const reload = async (outcome = "Reloaded;") => {
    const before = run.count(outcome);
    run.signal("SIGHUP");
    await run.sees(outcome, before + 1);
  };
  return { ...run, url, get, reload };
}

/** A threaded handler. `session` and the node:fs calls are in scope in `body`. */
export const threaded = (body: string, fields = "") => `
import { existsSync } from "node:fs";
import * as lsi from "heddle";
export default lsi.defineModule({
  ${fields}
  reqhandler: { ts_hdlr_ctx: lsi.LSI_HDLR_DEFAULT_POOL, begin_process(session) { ${body} } },
});`;

export const saying = (text: string) => threaded(`session.append_resp_body(${JSON.stringify(text)});`);
