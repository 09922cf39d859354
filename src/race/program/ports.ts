// Each message on a program's ports travels in an envelope, with the sender's clock and the names of the shared
// memory and ports in it. Node's own ports are not tracked, and pass untouched.
import threads, { MessagePort } from "node:worker_threads";
import { type Labels, labelsFor } from "../check/crossing.js";
import { callerSite, isCalledByModule } from "../reports/sites.js";
import type { Value } from "../runtime/model.js";
import type { Replacements } from "../runtime/replacements.js";
import { type Clock, SLOTS } from "../shared/timeline.js";
import type { ProgramThread } from "./program-thread.js";

/** Node hands each message to this method, whichever way the port is listened to. */
const DISPATCH = Symbol.for("nodejs.internal.kHybridDispatch");
const BROADCAST = -1;
// In `portOwners`, these two count the channels and the buffers. A channel's ports are 2n and 2n + 1.
const [CHANNELS, BUFFERS] = [0, 1];

export interface Envelope {
  heddleRace: true;
  value: unknown;
  from: number;
  clock: Clock;
  labels: Labels | undefined;
  ports: [port: MessagePort, number: number][];
}

export const isEnvelope = (data: Value): data is Envelope => data?.heddleRace === true;
export const nameOfThread = (task: number): string => (task === 0 ? "main thread" : `thread ${task}`);

/** The port that Node keeps in an object under a symbol of this name. */
export function portIn(holder: Value, name: string): MessagePort {
  const port =
    holder[Object.getOwnPropertySymbols(holder).find(({ description }) => description === name) as symbol];
  if (typeof port?.postMessage !== "function") throw unsupported();
  return port;
}

const unsupported = () =>
  new Error(`heddle race --program cannot follow messages on Node ${process.version}`);

const { unref, hasRef } = MessagePort.prototype as Value;

export class Ports {
  private readonly numbers = new WeakMap<object, number>();

  constructor(private readonly thread: ProgramThread) {}

  /** Returns the number of one port. The other's is the next. */
  newChannel(): number {
    const { portOwners } = this.thread.board;
    return 2 + ((Atomics.add(portOwners, CHANNELS, 1) * 2) % (portOwners.length - 2));
  }

  track(port: MessagePort, number: number): void {
    const { board, task, listeningPorts } = this.thread;
    if (this.numbers.has(port)) return;
    this.numbers.set(port, number);
    if (number !== BROADCAST) board.portOwners[number] = task.index;
    if (port.listenerCount("message") > 0 && hasRef.call(port)) listeningPorts.add(port);
    unref.call(port);
    port.once("close", () => this.forget(port));
  }

  forget(port: MessagePort): void {
    this.thread.listeningPorts.delete(port);
    this.numbers.delete(port);
  }

  /** @param carried is searched for shared memory. */
  wrap(value: unknown, transfer: Value, carried = value): Envelope {
    const { checker, task, board } = this.thread;
    const clock = new Int32Array(SLOTS);
    checker.release(checker.actor, clock);
    const name = () => `SharedArrayBuffer ${Atomics.add(board.portOwners, BUFFERS, 1) + 1}`;
    const list = Array.isArray(transfer)
      ? transfer
      : Array.isArray(transfer?.transfer)
        ? transfer.transfer
        : [];
    const ports = list
      .filter((each: object) => this.numbers.has(each))
      .map((port: MessagePort) => [port, this.numbers.get(port)]);
    return {
      heddleRace: true,
      value,
      from: task.index,
      clock,
      labels: labelsFor(checker, carried, name),
      ports,
    };
  }

  unwrap({ value, clock, labels = [], ports }: Envelope): unknown {
    const { checker, board, task } = this.thread;
    checker.actor.acquire(clock);
    for (const [buffer, name, identity] of labels) checker.watch(buffer, name, identity);
    for (const [port, number] of ports) this.track(port, number);
    // A port may bring messages along.
    if (ports.length > 0) board.hasMail[task.index] = 1;
    return value;
  }

  install(replacements: Replacements): void {
    const { thread, numbers } = this;
    const { task, listeningPorts } = thread;
    const { prototype } = MessagePort;
    if (!(DISPATCH in prototype)) throw unsupported();
    const forTracked = (
      name: PropertyKey,
      call: (native: () => unknown, port: MessagePort, args: Value[]) => unknown,
    ) =>
      replacements.wrap(prototype, name, (native, port, args) => {
        const callNative = () => Reflect.apply(native, port, args);
        return numbers.has(port) ? call(callNative, port, args) : callNative();
      });

    forTracked("ref", (_, port) => void listeningPorts.add(port));
    forTracked("unref", (_, port) => void listeningPorts.delete(port));
    forTracked("hasRef", (_, port) => listeningPorts.has(port));
    forTracked("close", (native, port) => {
      this.mailPeerOf(port);
      return native();
    });
    forTracked("postMessage", (native, port, args) => {
      if (args.length === 0) return native();
      task.step({ op: "post", target: "a message", site: callerSite() ?? "", isEager: true });
      args[0] = this.wrap(args[0], args[1]);
      const result = native();
      this.mailPeerOf(port);
      return result;
    });
    replacements.wrap(prototype, DISPATCH, (native, port, args) => {
      if (args[1] === "message" && isEnvelope(args[0])) {
        task.step({
          op: "receive",
          target: `a message from ${nameOfThread(args[0].from)}`,
          site: "",
          isEager: true,
        });
        args[0] = this.unwrap(args[0]);
      }
      return Reflect.apply(native, port, args);
    });
    replacements.wrap(threads, "receiveMessageOnPort", (native, _, [port]) => {
      const isTracked = numbers.has(port) || port instanceof BroadcastChannel;
      if (isTracked) task.step({ op: "look for", target: "a message", site: callerSite() ?? "" });
      const entry = native(port);
      if (!isEnvelope(entry?.message)) return entry;
      task.returned(`one from ${nameOfThread(entry.message.from)}`);
      return { message: this.unwrap(entry.message) };
    });

    this.afterConstructing(replacements, "MessageChannel", ({ port1, port2 }) => {
      const number = this.newChannel();
      this.track(port1, number);
      this.track(port2, number + 1);
    });
    this.afterConstructing(replacements, "BroadcastChannel", (channel) =>
      this.track(portIn(channel, "kHandle"), BROADCAST),
    );
  }

  private afterConstructing(
    replacements: Replacements,
    name: keyof typeof threads,
    track: (made: Value) => void,
  ): void {
    const tracking = new Proxy(threads[name] as Value, {
      construct(target, args, newTarget) {
        const made = Reflect.construct(target, args, newTarget);
        if (isCalledByModule()) track(made);
        return made;
      },
    });
    for (const holder of [threads, globalThis]) replacements.set(holder, name, tracking);
  }

  private mailPeerOf(port: MessagePort): void {
    const { thread } = this;
    const number = this.numbers.get(port) ?? BROADCAST;
    thread.scheduler.whileActive(() => {
      thread.scheduler.noteChange();
      if (number === BROADCAST) thread.mailAll();
      else thread.mail(thread.board.portOwners[number ^ 1]);
    });
  }
}
