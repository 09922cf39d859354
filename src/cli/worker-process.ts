// The controller's hold on one worker process.
import type { ChildProcess } from "node:child_process";
import cluster from "node:cluster";
import { EventEmitter } from "node:events";
import { fileURLToPath } from "node:url";
import type { ResolvedConfig } from "../config/resolved.js";
import { CommandError } from "./exit-codes.js";
import { type FromWorker, isOurs, type Readiness, type ToWorker } from "./messages.js";

/** What a worker gets beyond `shutdownTimeout`, for its threads to unwind and its clean-ups to run. */
const CLEAN_UP_TIME = 5000;
/** What a worker that is still loading its modules gets to stop. */
const STARTING_STOP_TIME = 2000;
/** An exit takes longer only while a thread is in a native call. */
const EXIT_TIME = 1000;
const ANSWER_TIME = 1000;
/** The descriptor under which a worker inherits the server's memory. */
const MEMORY_FILE = 4;

type Reply<Kind> = Extract<FromWorker, { heddle: Kind }>;

/**
 * A lone worker accepts from the listening socket itself, which is fastest. Several are dealt connections in
 * turn, because the kernel would favour one. node:cluster fixes the choice at the first fork.
 */
export function prepareCluster(workers: number): void {
  if (workers === 1 && !process.env.NODE_CLUSTER_SCHED_POLICY) cluster.schedulingPolicy = cluster.SCHED_NONE;
  cluster.setupPrimary({ exec: fileURLToPath(new URL("./worker.js", import.meta.url)), args: [] });
}

/** Workers that are forked from now on inherit the controller's `file`. */
export function shareMemoryFile(file: number): void {
  cluster.setupPrimary({ stdio: [0, 1, 2, "ipc", file] });
}

export class WorkerProcess extends EventEmitter<{ exit: [pid: number]; message: [FromWorker] }> {
  /** Settles with how the process ended, such as "exit code 1". */
  readonly ended: Promise<string>;
  readonly #child: ChildProcess;
  #stopTime = STARTING_STOP_TIME;
  #killTimers: NodeJS.Timeout[] = [];
  #hasEnded = false;
  /** What is to be sent once the worker has booted. */
  #unsent: ToWorker[] | undefined = [];

  /** The process boots at once, and runs nothing of the user's before {@link start}. */
  constructor() {
    super();
    const worker = cluster.fork();
    this.#child = worker.process;
    this.ended = new Promise<string>((resolve) => {
      // "close" comes after the last message has been read; "exit" can come before.
      this.#child.once("close", (code, signal) => resolve(signal ? `signal ${signal}` : `exit code ${code}`));
      worker.on("error", (error) => this.pid === undefined && resolve(error.message));
    }).finally(() => {
      this.#hasEnded = true;
      for (const timer of this.#killTimers) clearTimeout(timer);
    });
    this.#child.once("exit", () => this.emit("exit", this.pid as number));
    worker.on("message", (message) => {
      if (!isOurs<FromWorker>(message)) return;
      if (message.heddle === "booted") this.#sendUnsent();
      if (message.heddle === "stopped") this.send({ heddle: "exit" });
      if (message.heddle === "stopped" || message.heddle === "exiting") this.#killAfter(EXIT_TIME);
      this.emit("message", message);
    });
    if (this.pid !== undefined) closeUndeliveredConnections(this.#child);
  }

  get pid(): number | undefined {
    return this.#child.pid;
  }

  send(message: ToWorker): void {
    if (this.#unsent) this.#unsent.push(message);
    else if (this.#child.connected) this.#child.send(message, () => {});
  }

  async start(given: ResolvedConfig): Promise<Readiness> {
    const config = given.memoryFile === undefined ? given : { ...given, memoryFile: MEMORY_FILE };
    const readiness = await this.#ask({ heddle: "start", config, env: process.env }, "ready");
    this.#stopTime = config.limits.shutdownTimeout + CLEAN_UP_TIME;
    return readiness;
  }

  /** Gives the listeners' URLs. */
  async listen(ports: number[]): Promise<string[]> {
    return (await this.#ask({ heddle: "listen", ports }, "listening")).urls;
  }

  /** Has the worker drain and exit, and kills it if it does not in time. Gives how it ended. */
  stop(idleGrace: number): Promise<string> {
    this.send({ heddle: "stop", idleGrace });
    this.#killAfter(Math.min(idleGrace + this.#stopTime, 2 ** 31 - 1));
    return this.ended;
  }

  /** Call along with {@link stop}. Resolves once the worker takes no more connections, or is too busy to say so. */
  whenDraining(): Promise<void> {
    return new Promise((resolve) => {
      setTimeout(resolve, ANSWER_TIME).unref();
      this.on("message", ({ heddle }) => heddle === "draining" && resolve());
    });
  }

  kill(): void {
    this.#child.kill("SIGKILL");
  }

  #sendUnsent(): void {
    const unsent = this.#unsent ?? [];
    this.#unsent = undefined;
    for (const message of unsent) this.send(message);
  }

  #killAfter(ms: number): void {
    if (!this.#hasEnded) this.#killTimers.push(setTimeout(() => this.kill(), ms));
  }

  #ask<Kind extends FromWorker["heddle"]>(request: ToWorker, answer: Kind): Promise<Reply<Kind>> {
    return new Promise((resolve, reject) => {
      const onMessage = (message: FromWorker): void => {
        if (message.heddle === answer) resolve(message as Reply<Kind>);
        else if (message.heddle === "failed")
          reject(Object.assign(new CommandError(message.message), { sources: message.sources }));
        else return;
        this.off("message", onMessage);
      };
      this.on("message", onMessage);
      void this.ended.then((how) =>
        reject(new CommandError(`A worker process ended while it was starting (${how}).`)),
      );
      this.send(request);
    });
  }
}

/**
 * node:cluster keeps a connection open until the worker it was dealt to answers. If that worker dies first,
 * the client would wait for ever. No public event tells of a deal, so this watches the channel.
 */
function closeUndeliveredConnections(child: ChildProcess): void {
  const unanswered = new Map<number, { close(): void }>();
  const send = child.send;
  child.send = function (this: ChildProcess, ...args: unknown[]) {
    const [message, handle] = args as [{ act?: string; seq: number }, { close(): void }];
    if (message.act === "newconn") unanswered.set(message.seq, handle);
    return Reflect.apply(send, this, args);
  };
  child.on("internalMessage", ({ ack }) => unanswered.delete(ack));
  child.once("close", () => {
    for (const handle of unanswered.values()) handle.close();
  });
}
