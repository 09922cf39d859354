import { type MessagePort, receiveMessageOnPort } from "node:worker_threads";
import type { RaceProbe, RequestTag } from "../../session/race-probe.js";
import {
  CORES,
  LaneMemory,
  LaneWord,
  numberAt,
  PoolMemory,
  SlotNumber,
  SlotWord,
  ThreadState,
  TICK_MS,
  wordAt,
} from "../layout.js";
import {
  abortedError,
  type Calls,
  type Reply,
  type ShiftSetup,
  type ThreadMessage,
  unpackError,
} from "../messages.js";
import { notCloneable } from "../not-cloneable.js";
import { emptyRecord, type LaneRecord, NO_SLOT, RecordFlag, RecordRing } from "../records.js";

/** A thread's end of its lane: all its sending, waiting and calling goes through here. */
export class LoopLink {
  readonly pool: PoolMemory;
  readonly lane: LaneMemory;
  /** Of the request that this thread runs now. */
  slot = NO_SLOT;
  generation = 0;
  tag: RequestTag | undefined;
  probe: RaceProbe | undefined;
  private readonly port: MessagePort;
  private readonly records: RecordRing;
  private readonly announcement: LaneRecord = { ...emptyRecord(), flags: RecordFlag.Message };

  constructor(setup: ShiftSetup) {
    this.pool = new PoolMemory(setup.pool);
    this.lane = new LaneMemory(setup.lane);
    this.port = setup.port;
    this.records = new RecordRing(this.lane.records);
  }

  get isAborted(): boolean {
    return this.slot !== NO_SLOT && Atomics.load(this.pool.words, wordAt(this.slot, SlotWord.Aborted)) !== 0;
  }

  get isPaused(): boolean {
    return Atomics.load(this.pool.words, wordAt(this.slot, SlotWord.Paused)) !== 0;
  }

  throwIfAborted(): void {
    if (this.isAborted) throw abortedError();
  }

  /** @param state Running stands for Idle when there is no request. */
  setState(state: ThreadState): void {
    this.lane.set(
      LaneWord.State,
      state === ThreadState.Running && this.slot === NO_SLOT ? ThreadState.Idle : state,
    );
  }

  /** Blocks until `ready()` holds or the time is up. Throws at once if the request is cancelled. */
  block(state: ThreadState, ready: () => boolean, timeoutMs?: number): void {
    this.wait(state, () => ready() || this.isAborted, timeoutMs);
    this.throwIfAborted();
  }

  send(record: LaneRecord): void {
    if (this.tag && record !== this.announcement) this.post({ kind: "race" });
    record.slot = this.slot;
    record.generation = this.generation;
    // The loop always empties the ring, whatever the client does, so this wait is short.
    if (!this.records.write(record)) this.lane.bell.waitUntil(() => this.records.write(record));
    if (!(record.flags & RecordFlag.Done && this.isSwamped)) this.pool.doorbell.notify();
  }

  /** @param carried names the user's value in the message, in case it cannot be cloned. */
  post(message: ThreadMessage, carried?: { what: string; value: unknown }): void {
    const isOrdered = message.kind === "race" || message.kind === "event" || isSessionCall(message);
    if (this.tag && isOrdered) message.token = this.probe?.release(this.tag);
    if (carried) message.labels = this.probe?.label(carried.value);
    try {
      this.port.postMessage(message);
    } catch (cause) {
      throw notCloneable(carried?.what ?? "An argument", carried?.value ?? message, cause);
    }
    this.send(this.announcement);
  }

  /** Has the loop do something, and blocks for its answer. */
  call<Name extends keyof Calls>(
    name: Name,
    args: Parameters<Calls[Name]>,
    state = ThreadState.Calling,
    carried?: { what: string; value: unknown },
  ): ReturnType<Calls[Name]> {
    this.post({ kind: "call", name, args }, carried);
    let reply: Reply | undefined;
    this.wait(state, () => {
      reply ??= receiveMessageOnPort(this.port)?.message;
      return reply !== undefined;
    });
    const { value, error, token, labels } = reply as Reply;
    if (this.tag && token !== undefined) this.probe?.acquire(this.tag, token);
    this.probe?.adopt(labels);
    if (error) throw unpackError(error);
    return value as ReturnType<Calls[Name]>;
  }

  /**
   * Requests wait several ticks for a thread as it is. Waking the loop for each answer would only take a core
   * from them, so answers are left for the watchdog's next tick.
   */
  private get isSwamped(): boolean {
    const usualMs = this.pool.numbers[numberAt(this.slot, SlotNumber.UsualMs)];
    return usualMs < TICK_MS && usualMs * this.pool.queue.length > 2 * TICK_MS * CORES;
  }

  private wait(state: ThreadState, ready: () => boolean, timeoutMs?: number): void {
    this.setState(state);
    this.lane.bell.waitUntil(ready, timeoutMs);
    this.setState(ThreadState.Running);
  }
}

/** Look-ups of names and configuration order nothing in the race detector's eyes. */
function isSessionCall(message: ThreadMessage): boolean {
  return message.kind === "call" && message.name !== "shared" && message.name !== "config";
}
