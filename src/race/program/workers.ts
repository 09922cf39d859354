// A worker's start and exit are steps and give order. Node emits `online`, `error` and `exit` whenever they happen
// to come, so they are held back until the schedule has reached them.
import threads, { type WorkerOptions } from "node:worker_threads";
import { rewriterFor } from "../install.js";
import { rewrite } from "../instrument/rewriter.js";
import { callerSite } from "../reports/sites.js";
import type { Value } from "../runtime/model.js";
import type { Replacements } from "../runtime/replacements.js";
import { NOBODY, State } from "../schedule/board.js";
import type { Scheduler } from "../schedule/scheduler.js";
import type { ThreadData } from "../thread-data.js";
import type { Job } from "./job.js";
import { type Envelope, nameOfThread, type Ports, portIn } from "./ports.js";
import type { ProgramThread } from "./program-thread.js";

/** Taken before the loader can wrap it, as that starts TypeScript without the rewriter. */
const NodeWorker = threads.Worker;

/** A worker's real `workerData`. */
export interface Ticket extends Envelope {
  job: Job;
  data: ThreadData;
  task: number;
  port: number;
  /** Whether its parent reads them as streams. */
  pipes: { stdout: boolean; stderr: boolean };
  /** So that shared memory in it keeps its labels. */
  environment: unknown[];
}

export const keyOfStart = (task: number): number => -(2 ** 33) - task;
const keyOfExit = (task: number): number => -(2 ** 34) - task;
export const exitClockOf = ({ state }: ProgramThread["checker"], task: number) =>
  state.channelClocks.find(-1, task).clock;

/** A thread's workers end with it. Needs the guard. */
export function markExited(scheduler: Scheduler, task: number): void {
  const { board } = scheduler;
  if (board.state[task] === State.Done) return;
  for (let child = task + 1; child < board.at.tasks; child++)
    if (board.parent[child] === task) markExited(scheduler, child);
  scheduler.waiters.wake(keyOfExit(task), Infinity);
  scheduler.noteChange();
  scheduler.retire(task);
}

/** Source that a worker is given as text passes through no loader. */
function instrumented(file: string | URL, options: WorkerOptions, data: ThreadData): string | URL {
  const rewritten = (code: string) => rewrite(code, "[worker eval]", rewriterFor(data).data, true);
  if (options.eval) return typeof file === "string" ? rewritten(file) : file;
  const [, isBase64, text] =
    (file instanceof URL && /^data:\w+\/javascript[^,]*?(;base64)?,(.*)/s.exec(file.href)) || [];
  if (text === undefined) return file;
  const code = isBase64 ? Buffer.from(text, "base64").toString() : decodeURIComponent(text);
  return new URL(`data:text/javascript,${encodeURIComponent(rewritten(code))}`);
}

/** @param inherited what every ticket carries. */
export function installWorkers(
  thread: ProgramThread,
  ports: Ports,
  replacements: Replacements,
  inherited: Pick<Ticket, "job" | "data" | "environment"> & { preload: string[] },
): void {
  const { scheduler, board, task, agenda, checker } = thread;
  const { preload, environment, ...common } = inherited;
  replacements.wrap(threads, "setEnvironmentData", (native, _, [key, value]) => {
    if (!(typeof key === "string" && key.startsWith("heddle:"))) environment.push(value);
    return native(key, value);
  });

  class Worker extends NodeWorker {
    #task = NOBODY;
    #isReferenced = true;
    #isDue = false;
    #wasTerminated = false;
    /** Until `exit` has been passed on. */
    #held: Value[][] | undefined = [];

    constructor(file: string | URL, given: WorkerOptions = {}) {
      const site = callerSite() ?? "";
      task.step({ op: "start", target: "a worker", site, isEager: true });
      const child = board.locked(() => scheduler.addTask(board.at.tasks));
      const port = ports.newChannel();
      board.parent[child] = task.index;
      board.id[child] = NOBODY;
      board.portOwners[port + 1] = child;
      const workerData: Ticket = {
        ...ports.wrap(given.workerData, given.transferList, [given.workerData, environment]),
        ...common,
        environment,
        task: child,
        port: port + 1,
        pipes: { stdout: !!given.stdout, stderr: !!given.stderr },
      };
      // Without flags of its own, a worker inherits the preload.
      const execArgv =
        given.execArgv && !given.execArgv.includes(preload[1])
          ? [...preload, ...given.execArgv]
          : given.execArgv;
      try {
        super(instrumented(file, given, inherited.data), { ...given, workerData, execArgv });
      } catch (error) {
        scheduler.whileActive(() => markExited(scheduler, child));
        throw error;
      }
      this.#follow(child, port, site);
    }

    override ref(): void {
      this.#isReferenced = true;
      if (this.#held) this.#port?.ref();
    }

    override unref(): void {
      this.#isReferenced = false;
      this.#port?.unref();
    }

    override terminate(): Promise<number> {
      if (this.#held === undefined) return super.terminate();
      task.step({ op: "terminate", target: nameOfThread(this.#task), site: callerSite() ?? "" });
      this.#wasTerminated ||= board.state[this.#task] !== State.Done;
      scheduler.whileActive(() => markExited(scheduler, this.#task));
      // One that is exiting by itself keeps its own exit code.
      if (this.#wasTerminated) void super.terminate();
      this.#isReferenced = true;
      return new Promise((resolve) => this.once("exit", resolve));
    }

    override emit(...args: Value[]): boolean {
      const [event] = args;
      if (event === "online") return true;
      if ((event !== "exit" && event !== "error") || !(#held in this) || this.#held === undefined)
        return Reflect.apply(super.emit, this, args);
      this.#held.push(args);
      if (event === "exit") {
        scheduler.whileActive(() => markExited(scheduler, this.#task));
        if (this.#isDue) this.#passOnExit();
      }
      return true;
    }

    /** Node calls this right after it has emitted `exit`. */
    override removeAllListeners(...args: Value[]): this {
      const isHeldBack = args.length === 0 && this.#held?.some(([event]) => event === "exit");
      return isHeldBack ? this : super.removeAllListeners(...args);
    }

    #port: threads.MessagePort | undefined;

    #follow(child: number, port: number, site: string): void {
      const name = nameOfThread(child);
      this.#task = child;
      super.unref();
      this.#port = portIn(this, "kPublicPort");
      ports.track(this.#port, port);
      const common = { deadline: Infinity, site, release() {} };
      agenda.add({
        ...common,
        key: keyOfStart(child),
        what: `${name} to start`,
        step: { op: "see", target: `${name} come online`, site: "" },
        isCancelled: () => this.listenerCount("online") === 0,
        keep: () => super.emit("online"),
      });
      agenda.add({
        ...common,
        key: keyOfExit(child),
        what: `${name} to send a message or exit`,
        step: { op: "see", target: `${name} exit`, site: "" },
        keepsThreadAlive: () => this.#isReferenced,
        keep: () => {
          this.#isDue = true;
          if (this.#held?.some(([event]) => event === "exit")) this.#passOnExit();
          else super.ref();
        },
      });
    }

    #passOnExit(): void {
      const held = this.#held ?? [];
      this.#held = undefined;
      if (this.#port) ports.forget(this.#port);
      checker.actor.acquire(
        this.#wasTerminated ? checker.state.timeline.now : exitClockOf(checker, this.#task),
      );
      // Its ports have closed, which those who hold their other ends are yet to hear.
      scheduler.whileActive(() => thread.mailAll());
      for (const args of held) Reflect.apply(super.emit, this, args);
      super.removeAllListeners();
    }
  }
  replacements.set(threads, "Worker", Worker);
}
