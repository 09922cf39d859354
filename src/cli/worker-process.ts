// The controller's hold on one worker process.
import type { ChildProcess } from "node:child_process";
import { EventEmitter } from "node:events";
import type { Readable } from "node:stream";
import type { ResolvedConfig } from "../config/resolved.js";
import { LOG_FD, MEMORY_FD, STUCK_FD } from "./channels.js";
import type { Release } from "./deployment.js";
import type { EnvChanges } from "./environment.js";
import { CommandError } from "./exit-codes.js";
import { fork } from "./fork.js";
import { type FromWorker, isOurs, PROTOCOL, type Readiness, type ToWorker } from "./messages.js";
import { relayLines } from "./relay.js";
import type { LoadedConfig, ServerOptions } from "./server-options.js";

/** What a worker gets beyond `shutdownTimeout`, for its threads to unwind and its clean-ups to run. */
const CLEAN_UP_TIME = 5000;
/** What a worker that is still loading its modules gets to stop. */
const STARTING_STOP_TIME = 2000;
/** An exit takes longer only while a thread is in a native call. */
const EXIT_TIME = 1000;
const ANSWER_TIME = 1000;
/** A process that a worker started may keep its pipes open after it has gone. */
const LAST_OUTPUT_TIME = 200;

type Reply<Kind> = Extract<FromWorker, { heddle: Kind }>;

interface Events {
  exit: [pid: number];
  message: [FromWorker];
  /** Lines for the controller's log file. */
  log: [lines: string];
  stuck: [stack: string];
}

export class WorkerProcess extends EventEmitter<Events> {
  /** Settles with how the process ended, such as "exit code 1". */
  readonly ended: Promise<string>;
  readonly #child: ChildProcess;
  #stopTime = STARTING_STOP_TIME;
  #killTimers: NodeJS.Timeout[] = [];
  #hasEnded = false;
  /** What is to be sent once the worker has booted. */
  #unsent: ToWorker[] | undefined = [];

  /** The process boots at once, and runs nothing of the user's before {@link start}. */
  constructor(
    readonly release: Release,
    entry = "worker.js",
  ) {
    super();
    const worker = fork(release, entry);
    this.#child = worker.process;
    this.ended = new Promise<string>((resolve) => {
      // "close" comes after the last message has been read; "exit" can come before.
      this.#child.once("exit", (code, signal) => {
        const end = (): void => resolve(signal ? `signal ${signal}` : `exit code ${code}`);
        this.#child.once("close", end);
        this.#killTimers.push(setTimeout(() => setImmediate(end), LAST_OUTPUT_TIME));
      });
      worker.on("error", (error) => this.pid === undefined && resolve(error.message));
    }).finally(() => {
      this.#hasEnded = true;
      for (const timer of this.#killTimers) clearTimeout(timer);
    });
    this.#child.once("exit", () => this.emit("exit", this.pid as number));
    worker.on("message", (message) => {
      if (!isOurs<FromWorker>(message)) return;
      if (message.heddle === "booted") this.#booted(message.protocol);
      if (message.heddle === "stopped") this.send({ heddle: "exit" });
      if (message.heddle === "stopped" || message.heddle === "exiting") this.#killAfter(EXIT_TIME);
      this.emit("message", message);
    });
    if (this.pid === undefined) return;
    const pipes = this.#child.stdio as Readable[];
    relayLines(pipes[LOG_FD], (lines) => this.emit("log", `${lines}`));
    relayLines(pipes[STUCK_FD], (stack) => this.emit("stuck", `${stack}`.trimEnd()));
  }

  get pid(): number | undefined {
    return this.#child.pid;
  }

  send(message: ToWorker): void {
    if (this.#unsent) this.#unsent.push(message);
    else if (this.#child.connected) this.#child.send(message, () => {});
  }

  /** For a process whose entry is config-reader.js. */
  async readConfig(options: ServerOptions): Promise<LoadedConfig> {
    return (await this.#ask({ heddle: "configure", options }, "configured")).loaded;
  }

  async start(given: ResolvedConfig, env: EnvChanges): Promise<Readiness> {
    const config = given.memoryFile === undefined ? given : { ...given, memoryFile: MEMORY_FD };
    const readiness = await this.#ask({ heddle: "start", config, env }, "ready");
    this.#stopTime = config.limits.shutdownTimeout + CLEAN_UP_TIME;
    return readiness;
  }

  /** Returns the listeners' URLs. */
  async listen(ports: number[]): Promise<string[]> {
    return (await this.#ask({ heddle: "listen", ports }, "listening")).urls;
  }

  /** Has the worker drain and exit, and kills it if it does not in time. Returns how it ended. */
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
    if (this.pid !== undefined) this.#child.kill("SIGKILL");
  }

  #booted(protocol: number): void {
    if (protocol !== PROTOCOL) {
      const message = `The Heddle in ${this.release.cliFolder} cannot run under the one that was started. Restart the server.`;
      this.emit("message", { heddle: "failed", message });
      return this.kill();
    }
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
