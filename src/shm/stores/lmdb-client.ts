import type { ChildProcess } from "node:child_process";
import { fileURLToPath } from "node:url";
import { countLimit } from "../../diagnostics/limit-counts.js";
import { BATCH_BYTES, type Batch, type BatchAnswer } from "./lmdb-messages.js";
import type { StoreAnswer, StoreOperation } from "./operations.js";

const BATCH_CALLS = 1024;
/** Garbage in a file can also make LMDB loop, or wait for a lock that nobody holds. */
const ANSWER_MS = 10_000;
/** A store that crashed the process waits this long, so that a damaged one cannot keep a core busy with starts. */
const REST_MS = 200;
const CRASH_SIGNALS = ["SIGBUS", "SIGSEGV", "SIGABRT", "SIGFPE", "SIGILL", "SIGTRAP"];

interface Call {
  operation: StoreOperation;
  resolve(answer: StoreAnswer): void;
  reject(error: Error): void;
}

/**
 * Runs a server's LMDB stores in one child process, which starts at first use and again after a crash.
 * LMDB maps its file and trusts it, so a file that is cut short or overwritten ends the process that reads it,
 * and opening one waits for other processes' writes. Neither may happen to a worker.
 *
 * One batch of one store is under way at a time. So a crash fails those calls alone, and the calls that
 * gather meanwhile share the next transaction.
 */
export class LmdbClient {
  private child: ChildProcess | undefined;
  /** By folder, in the order of their turns. */
  private readonly queues = new Map<string, Call[]>();
  private readonly resting = new Set<string>();
  private sent: { folder: string; calls: Call[]; timer: NodeJS.Timeout } | undefined;
  private isSendDue = false;

  run(folder: string, operation: StoreOperation): Promise<StoreAnswer> {
    return new Promise((resolve, reject) => {
      const queue = this.queues.get(folder) ?? [];
      this.queues.set(folder, queue);
      queue.push({ operation, resolve, reject });
      this.sendSoon();
    });
  }

  /** Call when no operation is under way. */
  async close(): Promise<void> {
    const { child } = this;
    if (!child) return;
    this.child = undefined;
    child.ref();
    // All that it answered is on disk, and a stopped or stuck process must not hold up the close.
    await new Promise((resolve) => child.once("exit", resolve).kill("SIGKILL") || resolve(undefined));
  }

  private sendSoon(): void {
    if (this.isSendDue || this.sent) return;
    this.isSendDue = true;
    setImmediate(() => {
      this.isSendDue = false;
      this.send();
    });
  }

  private send(): void {
    const folder = [...this.queues.keys()].find((folder) => !this.resting.has(folder));
    if (folder === undefined) return;
    const calls = this.takeBatch(folder);
    // The timer also keeps this process alive until the answer comes.
    const timer = setTimeout(
      () => setImmediate(() => this.sent?.timer === timer && this.giveUp()),
      ANSWER_MS,
    );
    this.sent = { folder, calls, timer };
    const batch: Batch = { folder, operations: calls.map(({ operation }) => operation) };
    try {
      this.child ??= this.start();
      // A process that could not start has no channel, and reports why in a moment.
      if (this.child.connected) this.child.send(batch, () => {});
    } catch (error) {
      this.fail(error as Error);
    }
  }

  private takeBatch(folder: string): Call[] {
    const queue = this.queues.get(folder) as Call[];
    let count = 0;
    for (let bytes = 0; count < Math.min(queue.length, BATCH_CALLS) && bytes < BATCH_BYTES; count++) {
      const { operation } = queue[count];
      if ("value" in operation) bytes += operation.value.length;
    }
    const calls = queue.splice(0, count);
    this.queues.delete(folder);
    if (queue.length > 0) this.queues.set(folder, queue);
    return calls;
  }

  private start(): ChildProcess {
    const entry = fileURLToPath(new URL("./lmdb-process.js", import.meta.url));
    const child = process.getBuiltinModule("node:child_process").spawn(process.execPath, [entry], {
      stdio: ["ignore", "ignore", "ignore", "ipc"],
      serialization: "advanced",
      env: { ...process.env, NODE_OPTIONS: withoutPreloads(process.env.NODE_OPTIONS) },
    });
    child.on("message", (answer: BatchAnswer) => this.child === child && this.settle(answer));
    child.on("error", (error) => this.child === child && this.fail(error));
    child.on("exit", (code, signal) => {
      if (this.child !== child) return;
      const hint = CRASH_SIGNALS.includes(signal ?? "") ? ": the file is damaged, or the disk is full" : "";
      this.fail(new Error(`LMDB's process ended with ${signal ?? `exit code ${code}`}${hint}`));
    });
    child.unref();
    child.channel?.unref();
    return child;
  }

  private settle(outcomes: BatchAnswer): void {
    if (!this.sent) return;
    const { folder, calls, timer } = this.sent;
    clearTimeout(timer);
    this.sent = undefined;
    for (const [index, outcome] of outcomes.entries()) {
      if (typeof outcome === "object" && "error" in outcome) calls[index].reject(new Error(outcome.error));
      // The bytes are a view of the whole message, which would cross to a thread with them.
      else calls[index].resolve(outcome instanceof Uint8Array ? new Uint8Array(outcome) : outcome);
    }
    const left = calls.slice(outcomes.length);
    if (left.length > 0) this.queues.set(folder, left.concat(this.queues.get(folder) ?? []));
    this.sendSoon();
  }

  private giveUp(): void {
    countLimit("storeTimeout");
    this.child?.kill("SIGKILL");
    const why = "another process holds its lock, the disk is stalled, or the file is damaged";
    this.fail(new Error(`no answer came in ${ANSWER_MS} ms: ${why}`));
  }

  /** The process is gone, and with it the batch that it had. */
  private fail(error: Error): void {
    this.child = undefined;
    if (!this.sent) return;
    const { folder, calls, timer } = this.sent;
    clearTimeout(timer);
    this.sent = undefined;
    for (const call of calls) call.reject(error);
    this.resting.add(folder);
    setTimeout(() => {
      this.resting.delete(folder);
      this.sendSoon();
    }, REST_MS);
    this.sendSoon();
  }
}

/** The process runs none of the user's code, so it needs no inspector, tracing agent or loader. */
function withoutPreloads(nodeOptions = ""): string {
  // Yarn's Plug'n'Play finds packages through such a preload.
  return process.versions.pnp ? nodeOptions : "";
}
