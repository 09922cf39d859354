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

  private lingersUntil = Infinity;

  /** Make it before any module loads. */
  constructor() {
    subscribe("child_process", (message) => {
      const child = (message as { process: ChildProcess }).process;
      this.children.add(child);
      const forget = (): boolean => this.children.delete(child);
      child.once("exit", forget).once("close", forget);
    });
  }

  /** Timers and idle sockets are not to keep the thread at all. */
  hurry(): void {
    this.lingersUntil = 0;
  }

  /**
   * The thread exits once nothing is pending, or after `timeoutMs`.
   * @param sinceOrphanMs how long ago it let go of a request that may still be awaiting a timer or a socket.
   */
  begin(timeoutMs: number, sinceOrphanMs: number, log: Log): void {
    for (const port of this.ownerPorts) port.unref?.();
    const longest = timeoutMs / 2;
    const lingerMs = Math.max(Math.min(LINGER_MS, longest), longest - sinceOrphanMs);
    this.lingersUntil = Math.min(this.lingersUntil, performance.now() + lingerMs);
    // Again and again, since code that still runs may start more.
    setInterval(() => performance.now() >= this.lingersUntil && this.unrefIdleResources(), POLL_MS).unref();
    setTimeout(() => {
      log.warn("A thread ends with work still pending after exitTimeout (%d ms)", timeoutMs);
      this.exitAfterChildren((child) => child.kill());
    }, timeoutMs).unref();
    // What is left are helpers that nobody waits for. Most end with their input.
    process.once("beforeExit", () => this.exitAfterChildren((child) => child.stdin?.end()));
  }

  /** Leaves what ends by itself: file and native work, child processes, and writes under way. */
  private unrefIdleResources(): void {
    for (const handle of activeHandles())
      if (handle.pid === undefined && !handle.writableLength) handle.unref?.();
    for (const child of this.children) child.stdin?.end();
    unrefTimers();
  }

  private exitAfterChildren(tell: (child: ChildProcess) => void): void {
    const exit = (): never => process.exit(0);
    if (this.children.size === 0) exit();
    setTimeout(exit, CHILD_MS).unref();
    for (const child of this.children) {
      child.ref();
      child.once("exit", () => this.children.size === 0 && exit());
      tell(child);
    }
  }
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
