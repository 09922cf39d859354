// A thread that is stopped with native work pending can abort the whole process, loses what its log streams hold,
// and leaves its child processes as zombies. So it is left to run out of work, as a Node program does. Node has no
// documented way to see pending native work behind a timer or socket that would stay for ever, so those are
// unreferenced by undocumented means. Where that fails, the thread stays until its timeout.
import type { ChildProcess } from "node:child_process";
import { subscribe } from "node:diagnostics_channel";
import type { Log } from "../../api/log.js";

/** Timers and sockets keep an ending thread this long: enough for a batch of logs or a last query. */
const LINGER_MS = 1000;
/** A child process has this long to end once it has been told to. */
const CHILD_MS = 500;
const POLL_MS = 25;

interface Handle {
  unref?(): void;
  pid?: number;
  /** A stream's. */
  writableLength?: number;
  once?(event: string, listener: () => void): void;
}

const activeHandles = (): Handle[] =>
  (process as { _getActiveHandles?(): Handle[] })._getActiveHandles?.() ?? [];
const activeTimers = (): number =>
  process.getActiveResourcesInfo().filter((kind) => kind === "Timeout").length;

export class GentleExit {
  private readonly children = new Set<ChildProcess>();
  /** piscina's. */
  private readonly ownerPorts = activeHandles();

  private isHurried = false;
  private gaveUpAt: number | undefined;

  /** Make it before any module loads. */
  constructor() {
    subscribe("child_process", (message) => {
      const child = (message as { process: ChildProcess }).process;
      this.children.add(child);
      const forget = (): boolean => this.children.delete(child);
      child.once("exit", forget).once("close", forget);
    });
  }

  /** The thread is to wait only for what is unsafe to leave. */
  hurry(): void {
    this.isHurried = true;
  }

  /**
   * The thread exits once nothing is pending. After `timeoutMs` it starts nothing new, and waits as long again.
   * @param sinceOrphanMs how long ago it let go of a request that may still be awaiting a timer or a socket.
   */
  begin(timeoutMs: number, sinceOrphanMs: number, log: Log): void {
    for (const port of this.ownerPorts) port.unref?.();
    const start = performance.now();
    const lingerMs = Math.max(Math.min(LINGER_MS, timeoutMs / 2), timeoutMs / 2 - sinceOrphanMs);
    // Again and again, since code that still runs may start more.
    const look = (): void => {
      const now = performance.now();
      const isLate = now - start >= timeoutMs;
      if (this.gaveUpAt === undefined && (isLate || this.isHurried)) {
        if (isLate) log.warn("A thread ends with work still pending after exitTimeout (%d ms)", timeoutMs);
        this.giveUp(now);
      }
      const overtimeMs = now - (this.gaveUpAt ?? now);
      if (overtimeMs >= Math.max(timeoutMs, CHILD_MS)) process.exit(0);
      if (now - start >= lingerMs || this.gaveUpAt !== undefined)
        this.unrefIdleResources(overtimeMs >= CHILD_MS);
    };
    setInterval(look, POLL_MS).unref();
    process.on("beforeExit", () => this.exitAfterHelpers());
  }

  private giveUp(now: number): void {
    this.gaveUpAt = now;
    for (const child of this.children) child.kill();
    haltPromises();
  }

  /** Leaves what ends by itself: file and native work and, unless `all` is set, child processes and writes. */
  private unrefIdleResources(all: boolean): void {
    for (const handle of activeHandles())
      if (all || (handle.pid === undefined && !handle.writableLength)) handle.unref?.();
    for (const child of this.children) child.stdin?.end();
    unrefTimers();
  }

  /** Child processes that nobody waits for are helpers, and most end with their input. */
  private exitAfterHelpers(): void {
    if (this.children.size === 0 || this.gaveUpAt !== undefined) process.exit(0);
    setTimeout(() => this.hurry(), CHILD_MS).unref();
    for (const child of this.children) {
      child.ref();
      child.stdin?.end();
    }
  }
}

/**
 * No `await` or `then` from here on ever goes on, so a loop around a native call ends with the call that is pending.
 * `await` goes through `then` for a promise whose constructor is not `Promise`.
 */
function haltPromises(): void {
  Reflect.set(Promise.prototype, "constructor", Object);
  Reflect.set(Promise.prototype, "then", () => new Promise(() => {}));
}

/** Timers cannot be listed. But Node only counts the referenced ones, and one timer can take the count down. */
function unrefTimers(): void {
  const timer = setTimeout(() => {}, 1).unref();
  const isReferenced = Object.getOwnPropertySymbols(timer).find(({ description }) => description === "refed");
  if (!isReferenced) return;
  for (let count = activeTimers(); count > 0; count--) {
    Reflect.set(timer, isReferenced, true);
    timer.unref();
  }
}
