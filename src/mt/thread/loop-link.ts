import { type MessagePort, receiveMessageOnPort } from "node:worker_threads";
import type { RaceProbe, RequestTag } from "../../session/race-probe.js";
import { PoolMemory, ThreadMemory, ThreadState, ThreadWord } from "../layout.js";
import {
  type Calls,
  type Command,
  type JobCommand,
  type Reply,
  type ThreadCommand,
  type ThreadMessage,
  type ThreadSetup,
  unpackError,
} from "../messages.js";
import { notCloneable } from "../not-cloneable.js";
import { emptyRecord, NO_JOB_ID, NO_SLOT, RecordFlag, RecordRing, type ThreadRecord } from "../records.js";

/** The request on whose behalf something is sent. */
export interface Sender {
  readonly slot: number;
  readonly jobId: number;
  readonly tag: RequestTag | undefined;
}

/** A value of the user's in a message, and its name, in case it cannot be cloned. */
export interface Carried {
  what: string;
  value: unknown;
}

const THE_THREAD: Sender = { slot: NO_SLOT, jobId: NO_JOB_ID, tag: undefined };

/** A thread's end of its connection to the loop: all its sending, waiting and calling goes through here. */
export class LoopLink {
  readonly pool: PoolMemory;
  readonly memory: ThreadMemory;
  probe: RaceProbe | undefined;
  /** It may be called beneath any blocking call, so it must run no module's code. */
  onCommand: (command: JobCommand | ThreadCommand) => void = () => {};
  /** What the thread's state is while it does not wait. */
  private baseState = ThreadState.Idle;
  private commandsRead = 0;
  private reply: Reply | undefined;
  private readonly port: MessagePort;
  private readonly records: RecordRing;
  private readonly signal = emptyRecord();

  constructor(setup: ThreadSetup) {
    this.pool = new PoolMemory(setup.pool);
    this.memory = new ThreadMemory(setup.memory);
    this.records = new RecordRing(this.memory.records);
    this.port = setup.port;
    this.port.on("message", (command) => this.receive(command));
  }

  /** From now on the link does not keep the thread alive. */
  unref(): void {
    this.port.unref();
  }

  /** Takes in the loop's commands without waiting for the event loop to deliver them. */
  readCommands(): void {
    while (((this.memory.get(ThreadWord.Commands) - this.commandsRead) | 0) > 0) {
      const entry = receiveMessageOnPort(this.port);
      if (!entry) return;
      this.receive(entry.message);
    }
  }

  setBusy(busy: boolean): void {
    this.baseState = busy ? ThreadState.Running : ThreadState.Idle;
    this.memory.set(ThreadWord.State, this.baseState);
  }

  /** @param state nothing when the wait is over. */
  setWaiting(state: ThreadState | undefined): void {
    this.memory.set(ThreadWord.State, state ?? this.baseState);
  }

  /** Blocks until `ready()` holds, or returns false when the time is up. Commands are read meanwhile. */
  block(state: ThreadState, ready: () => boolean, timeoutMs?: number): boolean {
    this.setWaiting(state);
    const isReady = this.memory.notifier.waitUntil(() => {
      this.readCommands();
      return ready();
    }, timeoutMs);
    this.setWaiting(undefined);
    return isReady;
  }

  send(sender: Sender, record: ThreadRecord, wakesLoop = true): void {
    if (sender.tag) this.post({ kind: "race" }, sender);
    this.write(sender, record);
    if (wakesLoop) this.pool.loopNotifier.notify();
  }

  /** Sends a record that has nothing but flags. */
  sendFlags(sender: Sender, flags: number, heldMs = 0): void {
    this.signal.flags = flags;
    this.signal.heldMs = heldMs;
    this.write(sender, this.signal);
    this.pool.loopNotifier.notify();
  }

  post(message: ThreadMessage, sender = THE_THREAD, carried?: Carried): void {
    if (sender.tag) message.token = this.probe?.release(sender.tag);
    if (carried) message.labels = this.probe?.label(carried.value);
    try {
      this.port.postMessage(message);
    } catch (cause) {
      throw notCloneable(carried?.what ?? "An argument", carried?.value ?? message, cause);
    }
    this.sendFlags(sender, RecordFlag.Message);
  }

  /** Has the loop do something, and blocks for its answer. */
  call<Name extends keyof Calls>(
    name: Name,
    args: Parameters<Calls[Name]>,
    sender = THE_THREAD,
    state = ThreadState.Calling,
    carried?: Carried,
  ): ReturnType<Calls[Name]> {
    this.post({ kind: "call", name, args }, sender, carried);
    this.block(state, () => this.reply !== undefined);
    const { value, error, token, labels } = this.reply as Reply;
    this.reply = undefined;
    if (sender.tag && token !== undefined) this.probe?.acquire(sender.tag, token);
    this.probe?.adopt(labels);
    if (error) throw unpackError(error);
    return value as ReturnType<Calls[Name]>;
  }

  private write({ slot, jobId }: Sender, record: ThreadRecord): void {
    record.slot = slot;
    record.jobId = jobId;
    if (!this.records.write(record)) this.writeWhenRoom(record);
  }

  /** The loop always empties the ring, whatever the client does, so this wait is short. */
  private writeWhenRoom(record: ThreadRecord): void {
    this.pool.loopNotifier.notify();
    this.memory.notifier.waitUntil(() => this.records.write(record));
  }

  private receive(command: Command): void {
    this.commandsRead = (this.commandsRead + 1) | 0;
    if (command.kind === "reply") this.reply = command;
    else this.onCommand(command);
  }
}
