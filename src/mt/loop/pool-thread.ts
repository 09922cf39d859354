import { readFileSync } from "node:fs";
import { MessageChannel, type MessagePort, receiveMessageOnPort } from "node:worker_threads";
import type { ResolvedPool } from "../../config/resolved.js";
import { lazyPackage } from "../../session/lazy.js";
import { clock, LaneMemory, LaneWord, ThreadState } from "../layout.js";
import type { Reply, ShiftSetup, ThreadMessage } from "../messages.js";
import { largestRecord, RecordRing } from "../records.js";
import type { Job } from "./job.js";

const piscina = lazyPackage<typeof import("piscina")>("piscina");

const SHIFT_FILE = new URL("../thread/shift.js", import.meta.url).href;

export interface ThreadEvents {
  /** It has crashed, or called `process.exit`. */
  died(thread: PoolThread, error: unknown): void;
  /** It runs no more code. After `terminate` this can take as long as a native call does. */
  exited(thread: PoolThread): void;
}

/** The loop's end of one thread's lane. */
export class PoolThread {
  readonly lane: LaneMemory;
  readonly records: RecordRing;
  readonly threadId: number;
  readonly seat: number;
  readonly takerId: number;
  phase: "starting" | "serving" | "leaving" | "gone" = "starting";
  /** By `clock`. */
  phaseSince = clock();
  served = 0;
  /** The job whose body goes into this lane's ring. */
  feeding: Job | undefined;
  /** Its folder in /proc, where there is one. */
  task: string | undefined;
  private readonly port: MessagePort;
  private readonly stop = new AbortController();

  constructor(setup: Omit<ShiftSetup, "lane" | "port">, config: ResolvedPool, events: ThreadEvents) {
    this.seat = setup.seat;
    this.takerId = setup.takerId;
    this.lane = LaneMemory.allocate(largestRecord(setup.limits.maxHeaderSize));
    this.records = new RecordRing(this.lane.records);
    const { port1, port2 } = new MessageChannel();
    this.port = port1;

    // With a piscina of its own, a thread's failure to start cannot be mistaken for another's.
    const owner = new (piscina().Piscina)({
      filename: SHIFT_FILE,
      minThreads: 0,
      maxThreads: 1,
      atomics: "disabled",
      recordTiming: false,
      resourceLimits: config.resourceLimits,
    });
    const died = (error: unknown): void => {
      if (this.phase !== "gone") events.died(this, error);
    };
    const shift: ShiftSetup = { ...setup, lane: this.lane.buffers, port: port2 };
    owner.on("error", died);
    owner.run(shift, { signal: this.stop.signal, transferList: [port2] as never }).catch(died);
    const [worker] = owner.threads;
    this.threadId = worker.threadId;
    this.stop.signal.addEventListener("abort", () => void owner.destroy());
    // piscina would pass the cause on only after the exit.
    let cause: unknown;
    worker.on("error", (error) => (cause = error));
    worker.once("exit", (code) => {
      died(cause ?? `it exited with code ${code}`);
      events.exited(this);
    });
    worker.ref();
  }

  get state(): ThreadState {
    return this.lane.get(LaneWord.State);
  }

  /** Whether it wants a core now. Nothing means that only the thread's own code could tell. */
  get isComputing(): boolean | undefined {
    if (this.state !== ThreadState.Running) return false;
    try {
      return this.task === undefined ? undefined : /\) R /.test(readFileSync(`${this.task}/stat`, "latin1"));
    } catch {
      return undefined;
    }
  }

  enter(phase: PoolThread["phase"]): void {
    this.phase = phase;
    this.phaseSince = clock();
  }

  /** The message that a record has announced. */
  receive(): ThreadMessage | undefined {
    return receiveMessageOnPort(this.port)?.message;
  }

  /** Throws if the reply cannot be cloned. */
  reply(reply: Reply): void {
    this.port.postMessage(reply);
    this.lane.bell.notify();
  }

  /** Has the thread look again at whatever it waits for. */
  wake(): void {
    this.lane.bell.notify();
    this.lane.asyncBell.notify();
  }

  /** Does not wait, as a thread in a native call stops only when that returns. */
  terminate(): void {
    this.enter("gone");
    this.lane.set(LaneWord.Retire, 1);
    this.stop.abort();
    this.port.close();
  }
}
