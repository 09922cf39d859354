// Node runs this first in each thread of a program that `heddle race --program` checks.
import { appendFileSync, readFileSync, writeFileSync, writeSync } from "node:fs";
import { fileURLToPath } from "node:url";
import threads from "node:worker_threads";
import { install } from "../install.js";
import type { Value } from "../runtime/model.js";
import { Replacements } from "../runtime/replacements.js";
import { MAIN_THREAD, reserveBoard, Verdict } from "../schedule/board.js";
import { type Outcome, readOutcome } from "../schedule/outcome.js";
import type { Scheduler } from "../schedule/scheduler.js";
import { reserveDetectorMemory } from "../shared/state.js";
import type { ThreadData } from "../thread-data.js";
import { flagsFor, JOB_VARIABLE, type Job } from "./job.js";
import { instrumentImports } from "./loading.js";
import { isEnvelope, Ports } from "./ports.js";
import { ProgramThread } from "./program-thread.js";
import { exitClockOf, installWorkers, keyOfStart, markExited, type Ticket } from "./workers.js";

const PULSE_MS = 250;
const { kill, pid } = process;

function join(job: Job, data: ThreadData, task: number, environment: unknown[]) {
  instrumentImports(data, job.isTyped);
  const checker = install(data, false);
  const { state } = checker;
  const scheduler = checker.scheduler as Scheduler;
  let pulsedAt = Date.now();
  scheduler.listener = {
    ticked() {
      if (Date.now() - pulsedAt < PULSE_MS) return;
      pulsedAt = Date.now();
      appendFileSync(job.pulseFile, ".");
    },
    // Whichever thread reaches the verdict reports it, since any other may be stuck.
    ended(verdict) {
      const findings = state.journal.takeAll();
      const outcome: Outcome = {
        ...readOutcome(scheduler),
        findings,
        accesses: state.accessesChecked(),
        ms: 0,
      };
      writeFileSync(job.outcomeFile, JSON.stringify(outcome));
      if (verdict !== Verdict.Finished) kill(pid, "SIGKILL");
    },
  };
  if (task === MAIN_THREAD) {
    scheduler.board.locked(() => {
      scheduler.begin(job.plan);
      Object.assign(scheduler.board.at, { timeoutMs: job.timeoutMs, clockBase: Date.now() });
      scheduler.addTask(MAIN_THREAD);
      scheduler.dispatch();
    });
  }
  const thread = new ProgramThread(checker, task);
  const ports = new Ports(thread);
  const replacements = new Replacements();
  ports.install(replacements);
  const preload = flagsFor(job, fileURLToPath(import.meta.url));
  installWorkers(thread, ports, replacements, { job, data, environment, preload });
  return { thread, ports, replacements };
}

function runMainThread(jobFile: string): void {
  delete process.env[JOB_VARIABLE];
  const job: Job = JSON.parse(readFileSync(jobFile, "utf8"));
  const data = {
    ...reserveDetectorMemory(),
    exclude: job.exclude,
    schedule: reserveBoard(),
    isProgram: true,
  };
  const { thread, replacements } = join(job, data, MAIN_THREAD, []);
  replacements.publish();
  thread.run(() => {
    thread.task.step({ op: "exit", target: "", site: "" });
    thread.scheduler.whileActive(() => thread.scheduler.end(Verdict.Finished));
  });
}

/** A worker's output goes through its parent, which may be stopped, and the worker would wait for it. */
function writeDirectly(stream: NodeJS.WriteStream, descriptor: number): void {
  stream._writev = (chunks, done) => {
    for (const { chunk, encoding } of chunks) writeSync(descriptor, Buffer.from(chunk, encoding));
    done();
  };
}

function runWorker(ticket: Ticket): void {
  const { thread, ports, replacements } = join(ticket.job, ticket.data, ticket.task, ticket.environment);
  const { task, scheduler, checker } = thread;
  if (!ticket.pipes.stdout) writeDirectly(process.stdout, 1);
  if (!ticket.pipes.stderr) writeDirectly(process.stderr, 2);
  task.park();
  task.took({ op: "begin", target: "", site: "" });
  ports.track(threads.parentPort as threads.MessagePort, ticket.port);
  (threads as Value).workerData = ports.unwrap(ticket);
  replacements.publish();
  scheduler.wake(keyOfStart(task.index));
  thread.run(() => {
    task.record({ op: "exit", target: "", site: "" });
    checker.release(checker.actor, exitClockOf(checker, task.index));
    scheduler.whileActive(() => markExited(scheduler, task.index));
  });
}

const jobFile = process.env[JOB_VARIABLE];
// Node's thread for loader hooks, and a process that the program forks, come here too.
if (threads.isMainThread && jobFile !== undefined) runMainThread(jobFile);
else if (isEnvelope(threads.workerData)) runWorker(threads.workerData as Ticket);
