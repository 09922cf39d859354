// What the tests of pools and clients under stress share.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, readdirSync, readlinkSync, rmSync, writeFileSync } from "node:fs";
import { connect, constants } from "node:http2";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { threaded, until } from "../support/server.js";

export const MiB = 2 ** 20;
export const hasProc = existsSync("/proc/self/fd");

/** A threaded handler with `words`, `query`, `threadId` and `say(text)` in scope. */
export const handler = (body: string, { top = "", ...rest }: any = {}) =>
  threaded(
    `const words = new Int32Array(session.api.shared_buffer("words", 64));
     const query = session.get_req_query_string();
     const say = (text) => session.append_resp_body(String(text));
     ${body}`,
    { top: `import { threadId } from "node:worker_threads";\n${top}`, ...rest },
  );

/** The same with a concurrency above 1, and `pause(ms)` in scope. */
export const concurrent = (body: string, { concurrency = 1000, top = "", ...rest }: any = {}) =>
  handler(body, {
    top: `import { setTimeout as pause } from "node:timers/promises";\n${top}`,
    handler: `concurrency: ${concurrency}`,
    ...rest,
  });

/** For `concurrent`: awaits word 0. */
export const AWAIT_GATE = "while (!Atomics.load(words, 0)) await pause(2);";

/** Counts its starts in word 1, and waits until word 0 is set. It can be cancelled. */
export const GATED = `Atomics.add(words, 1, 1); while (!Atomics.load(words, 0)) session.sleep(2); say("through");`;

/** Answers with `seededBytes("download", query)`, and counts its ends in word 2. */
export const DOWNLOAD = handler(
  `const key = createHash("md5").update("download").digest();
   const cipher = createCipheriv("aes-128-ctr", key, Buffer.alloc(16));
   const zeros = Buffer.alloc(65536);
   try {
     for (let left = Number(query); left > 0; left -= zeros.length)
       session.append_resp_body(cipher.update(zeros.subarray(0, left)));
   } finally {
     Atomics.add(words, 2, 1);
   }`,
  { top: `import { createCipheriv, createHash } from "node:crypto";` },
);

export const states = (server, pool?: string) => server.pool(pool).threads.map(({ state }) => state);
export const threadIds = (server, pool?: string) => server.pool(pool).threads.map(({ id }) => id);

/** Waits until a pool has this many threads, all idle. */
export const settled = (server, count: number, pool?: string) =>
  until(() => `${states(server, pool)}` === `${Array(count).fill("idle")}`);

export const times = <T>(count: number, make: (index: number) => T) =>
  Array.from({ length: count }, (_, index) => make(index));

/** This process's descriptors of temporary files, as paths in /proc. */
export const spoolDescriptors = () =>
  readdirSync("/proc/self/fd")
    .map((fd) => `/proc/self/fd/${fd}`)
    .filter((path) => existsSync(path) && /\/heddle-[\da-f-]{36}( \(deleted\))?$/.test(readlinkSync(path)));

/** An HTTP/2 session that ends with the test. */
export async function http2Client({ url, ca }, options = {}) {
  const session = connect(url, { ca, ...options }).on("error", () => {});
  onTestFinished(() => session.destroy());
  await once(session, "connect");
  /** Starts a request. `done` tells how its stream ended. */
  const send = (path: string, headers = {}) => {
    const aborter = new AbortController();
    const stream = session.request({ ":path": path, ...headers }, { signal: aborter.signal });
    const pieces: Buffer[] = [];
    let status: number | undefined;
    stream.on("response", (head) => (status = head[":status"]));
    stream.on("data", (piece) => pieces.push(piece));
    stream.on("error", () => {});
    const done = new Promise((resolve) => stream.on("close", resolve)).then(() => ({
      status,
      text: Buffer.concat(pieces).toString("latin1"),
      reset: stream.rstCode !== constants.NGHTTP2_NO_ERROR,
    }));
    return { stream, done, cancel: () => aborter.abort() };
  };
  return { session, send };
}

/** Runs a program that has `createServer` in scope, in a process of its own and in a folder with `files`. */
export function runProgram(source: string, { files = {}, flags = [] as string[], shell = "" } = {}) {
  const cwd = mkdtempSync(join(tmpdir(), "heddle-test-"));
  for (const [name, text] of Object.entries<string>(files)) writeFileSync(join(cwd, name), text);
  const entry = new URL("../../dist/index.js", import.meta.url).href;
  const program = `import { createServer } from ${JSON.stringify(entry)};\n${source}`;
  const command = [process.execPath, ...flags, "--input-type=module", "-e", program];
  const child = spawn("sh", ["-c", `${shell}\nexec "$@"`, "sh", ...command], {
    cwd,
    env: { ...process.env, TMPDIR: cwd },
  });
  const run = { child, output: "", code: once(child, "close").then(([code]) => code) };
  for (const pipe of [child.stdout, child.stderr]) pipe.on("data", (text) => (run.output += text));
  onTestFinished(async () => {
    child.kill("SIGKILL");
    await run.code;
    rmSync(cwd, { recursive: true, force: true });
  });
  return run;
}
