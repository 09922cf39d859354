import { readFileSync } from "node:fs";
import { MessageChannel, type MessagePort, receiveMessageOnPort } from "node:worker_threads";
import { lazyPackage } from "../../session/lazy.js";
import { ThreadMemory, ThreadState, ThreadWord } from "../layout.js";
import type { Command, ThreadMessage, ThreadSetup } from "../messages.js";
import { largestRecord, RecordRing } from "../records.js";
import { BodyFeed } from "./body-feed.js";
import type { Job, JobThread } from "./job.js";
import type { Phase, SupervisedThread } from "./supervisor.js";

const piscina = lazyPackage<typeof import("piscina")>("piscina");

const ENTRY_FILE = new URL("../thread/entry.js", import.meta.url).href;

/** V8 sizes it for a process with one heap: from Node 24, each busy thread would keep over 100 MB for it. */
const YOUNG_GENERATION_MB = 24;

export interface ThreadEvents {
  /** Its code has stopped: it has crashed, or exited. */
  stopped(thread: PoolThread, cause: unknown): void;
  /** It is gone. After `terminate` this can take as long as a native call does. */
  exited(thread: PoolThread): void;
}

/** The loop's end of one thread. */
export class PoolThread implements SupervisedThread, JobThread {
  readonly memory: ThreadMemory;
  readonly records: RecordRing;
  readonly feed: BodyFeed;
  /** By id: the jobs that it has open, and that hold no slot. */
  readonly parked = new Map<number, Job>();
  readonly threadId: number;
  readonly index: number;
  readonly takerId: number;
  phase: Phase = "starting";
  served = 0;
  /** Its folder in /proc, where there is one. */
  task: string | undefined;
  private readonly port: MessagePort;
  private readonly stop = new AbortController();

  constructor(setup: Omit<ThreadSetup, "memory" | "port">, events: ThreadEvents) {
    this.index = setup.index;
    this.takerId = setup.takerId;
    this.memory = ThreadMemory.allocate(largestRecord(setup.limits.maxHeaderSize));
    this.records = new RecordRing(this.memory.records);
    this.feed = new BodyFeed(this.memory);
    const { port1, port2 } = new MessageChannel();
    this.port = port1;

    // With a piscina of its own, a thread's failure to start cannot be mistaken for another's.
    const owner = new (piscina().Piscina)({
      filename: ENTRY_FILE,
      minThreads: 0,
      maxThreads: 1,
      atomics: "disabled",
      recordTiming: false,
      // Some packages destructure it in any worker, to see whether the thread is their own.
      workerData: {},
      resourceLimits: { maxYoungGenerationSizeMb: YOUNG_GENERATION_MB, ...setup.config.resourceLimits },
    });
    const stopped = (cause: unknown): void => {
      if (this.phase !== "gone") events.stopped(this, cause);
    };
    const task: ThreadSetup = { ...setup, memory: this.memory.buffers, port: port2 };
    owner.on("error", stopped);
    owner.run(task, { signal: this.stop.signal, transferList: [port2] as never }).catch(stopped);
    const [worker] = owner.threads;
    this.threadId = worker.threadId;
    this.stop.signal.addEventListener("abort", () => void owner.destroy());
    // piscina would pass the cause on only after the exit.
    let cause: unknown;
    worker.on("error", (error) => (cause = error));
    worker.once("exit", (code) => {
      stopped(cause ?? `it exited with code ${code}`);
      events.exited(this);
    });
    worker.ref();
  }

  get state(): ThreadState {
    return this.memory.get(ThreadWord.State);
  }

  get heartbeat(): number {
    return this.memory.get(ThreadWord.Heartbeat);
  }

  get isIdle(): boolean {
    return this.parked.size === 0 && this.state === ThreadState.Idle;
  }

  /** Whether it wants a core now. Nothing means that only the thread's own code could tell. */
  get isComputing(): boolean | undefined {
    if (this.state > ThreadState.Running) return false;
    try {
      return this.task === undefined ? undefined : /\) R /.test(readFileSync(`${this.task}/stat`, "latin1"));
    } catch {
      return undefined;
    }
  }

  /** The message that a record has announced. */
  receive(): ThreadMessage | undefined {
    return receiveMessageOnPort(this.port)?.message;
  }

  /** Throws if the command cannot be cloned. */
  command(command: Command, transfer?: ArrayBuffer): void {
    this.port.postMessage(command, transfer && [transfer]);
    this.memory.increment(ThreadWord.Commands);
    this.memory.notifier.notify();
  }

  retire(): void {
    this.command({ kind: "retire" });
  }

  /** Does not wait, as a thread in a native call stops only when that returns. */
  terminate(): void {
    this.stop.abort();
    // The loop first reads what it has sent so far.
    queueMicrotask(() => this.port.close());
  }
}
