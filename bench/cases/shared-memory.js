// What it costs for a table to span processes: two callers at once on the same keys, in three kinds of state.
import assert from "node:assert/strict";
import { fork } from "node:child_process";
import { once } from "node:events";
import { closeSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Worker } from "node:worker_threads";
import { SharedPool } from "../../dist/shm/pool.js";
import { compare, inTurns } from "../turns.js";

const CALLER = new URL("./shared-memory-caller.js", import.meta.url);
const TURN_MS = 250;
const ONE_PROCESS = "two threads of one process";
const STORE = "LMDB store, 64 calls in flight for each";

export async function tables({ rounds = 5 } = {}) {
  const { ServerMemory } = await import("../../dist/cli/server-memory.js");
  const { file } = new ServerMemory();
  const root = mkdtempSync(join(tmpdir(), "heddle-bench-"));
  const buffer = SharedPool.allocate(2 ** 24);
  const pair = (make) => [make(), make()];
  const callers = {
    Heddle: pair(() => fork(CALLER, ["server"], { stdio: [0, 1, 2, file, "ipc"] })),
    [ONE_PROCESS]: pair(() => new Worker(CALLER, { workerData: buffer })),
    [STORE]: pair(() => fork(CALLER, ["store", root])),
  };
  const ask = (name, question) =>
    Promise.all(
      callers[name].map(async (caller) => {
        (caller.postMessage ?? caller.send).call(caller, question);
        return (await once(caller, "message"))[0];
      }),
    );
  const counted = Object.fromEntries(Object.keys(callers).map((name) => [name, 0]));
  const rateOf = (call) => async (name) => {
    const answers = await ask(name, { call, ms: TURN_MS });
    if (call === "incr") for (const { calls } of answers) counted[name] += calls;
    return answers.reduce((sum, { calls, ms }) => sum + (calls * 1000) / ms, 0);
  };
  try {
    await inTurns(Object.keys(callers), 2, rateOf("incr"));
    const incr = await inTurns(Object.keys(callers), rounds, rateOf("incr"));
    await inTurns(["Heddle", ONE_PROCESS], 1, rateOf("read"));
    const read = await inTurns(["Heddle", ONE_PROCESS], rounds, rateOf("read"));
    for (const name of Object.keys(callers))
      assert.equal((await ask(name, { call: "sum" }))[0], counted[name]);
    return [
      compare("Table incr from two worker processes", incr, "Heddle", ONE_PROCESS, "calls/s"),
      compare("Table read from two worker processes", read, "Heddle", ONE_PROCESS, "calls/s"),
      compare("Table incr from two worker processes", incr, "Heddle", STORE, "calls/s"),
    ];
  } finally {
    await Promise.all(
      Object.values(callers)
        .flat()
        .map((caller) => caller.terminate?.() ?? (caller.kill() && once(caller, "exit"))),
    );
    closeSync(file);
    rmSync(root, { recursive: true, force: true });
  }
}
