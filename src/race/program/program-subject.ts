import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import {
  closeSync,
  existsSync,
  mkdtempSync,
  openSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { HeddleError } from "../../api/errors.js";
import { errorFinding, runCheck } from "../explore/checks.js";
import type { Schedule, Subject, Trial } from "../explore/subject.js";
import { Verdict } from "../schedule/board.js";
import type { Outcome } from "../schedule/outcome.js";
import { cpuMs, wantsToRun } from "../schedule/process-load.js";
import { flagsFor, JOB_VARIABLE, type Job } from "./job.js";

const PRELOAD = fileURLToPath(new URL("./preload.js", import.meta.url));
const WATCH_MS = 100;
/** The program's own supervisor knows more, so it gets this long to give its verdict first. */
const GRACE_MS = 1000;
const OUTPUT_BYTES = 1 << 20;
const CANNOT_LOAD = /^SyntaxError|^Error: Cannot find (?:module|package)/;

/** How a program's run ended. */
export interface ProgramRun {
  stdout: string;
  stderr: string;
}

export interface ProgramOptions {
  file: string;
  args: readonly string[];
  exclude: readonly string[];
  timeoutMs: number;
  check?(run: ProgramRun): unknown;
}

/** For a process that wrote none. */
const emptyOutcome = (verdict: number): Outcome => ({
  ...{ verdict, runs: [], steps: 0, freshSteps: 0, trace: [], stragglers: [], findings: [], ids: [0] },
  ...{ accesses: 0, ms: 0, lostSight: false, diverged: false },
});

/** A program. Each schedule is a new process, one at a time, since a program may use files and ports. */
export class ProgramSubject implements Subject {
  readonly identity: string;
  readonly copies = [1];
  readonly defaultSchedules = 50;
  readonly shrinkBudget = 30;
  private readonly file: string;

  constructor(private readonly options: ProgramOptions) {
    this.file = resolve(options.file);
    this.identity = JSON.stringify(options.args);
    if (!existsSync(this.file))
      throw new HeddleError("HEDDLE_MODULE_LOAD_FAILED", `There is no file ${this.file}`);
  }

  async run(schedule: Schedule): Promise<Trial> {
    const folder = mkdtempSync(join(tmpdir(), "heddle-race-"));
    try {
      return await this.runIn(folder, schedule);
    } finally {
      rmSync(folder, { recursive: true, force: true });
    }
  }

  private async runIn(folder: string, schedule: Schedule): Promise<Trial> {
    const { args, exclude, timeoutMs, check } = this.options;
    const path = (name: string) => join(folder, name);
    const job: Job = {
      plan: schedule.plan,
      isTyped: /\.(?:[cm]?ts|[jt]sx)$/i.test(this.file),
      exclude,
      timeoutMs,
      outcomeFile: path("outcome"),
      pulseFile: path("pulse"),
    };
    writeFileSync(path("job"), JSON.stringify(job));
    const startedAt = performance.now();
    // Files, unlike pipes, never make a writer wait.
    const outputs = ["stdout", "stderr"].map((name) => openSync(path(name), "a"));
    const child = spawn(process.execPath, [...flagsFor(job, PRELOAD), this.file, ...args], {
      env: { ...process.env, [JOB_VARIABLE]: path("job") },
      stdio: ["ignore", ...outputs],
    });
    for (const descriptor of outputs) closeSync(descriptor);
    const { code, signal, isStuck } = await watch(child, job);

    const [stdout, stderr] = ["stdout", "stderr"].map((name) =>
      readFileSync(path(name)).subarray(-OUTPUT_BYTES).toString(),
    );
    const outcome: Outcome = existsSync(job.outcomeFile)
      ? JSON.parse(readFileSync(job.outcomeFile, "utf8"))
      : emptyOutcome(isStuck ? Verdict.Hang : Verdict.Finished);
    if (outcome.runs.length === 0 && schedule.plan.mode === "script") outcome.runs = schedule.plan.runs;
    outcome.ms = performance.now() - startedAt;
    this.refuseUnloadable(outcome);
    if (outcome.verdict === Verdict.Finished) {
      if (signal !== null) outcome.findings.push(errorFinding(`The program was ended by ${signal}.`));
      else if (code !== 0) outcome.findings.push(errorFinding(`The program exited with code ${code}.`));
      else if (check) outcome.findings.push(...(await runCheck(() => check({ stdout, stderr }))));
    }
    return { schedule, outcome, wasFresh: true, output: stdout + stderr };
  }

  private refuseUnloadable({ findings, steps }: Outcome): void {
    for (const finding of steps === 0 ? findings : []) {
      if ("report" in finding && CANNOT_LOAD.test(finding.report.message))
        throw new HeddleError(
          "HEDDLE_MODULE_LOAD_FAILED",
          `Cannot load ${this.file}: ${finding.report.message}`,
        );
    }
  }
}

/** If every thread of the program is stuck, none is left to supervise. */
async function watch(child: ChildProcess, { pulseFile, timeoutMs }: Job) {
  const pid = child.pid as number;
  let [pulse, cpu, silentMs, isStuck] = [0, 0, 0, false];
  const timer = setInterval(() => {
    const [pulseBefore, cpuBefore] = [pulse, cpu];
    pulse = statSync(pulseFile, { throwIfNoEntry: false })?.size ?? 0;
    cpu = cpuMs(pid);
    silentMs =
      pulse > pulseBefore ? 0 : silentMs + (wantsToRun(pid) ? Math.max(cpu - cpuBefore, 0) : WATCH_MS);
    isStuck ||= silentMs > timeoutMs + GRACE_MS;
    if (isStuck) child.kill("SIGKILL");
  }, WATCH_MS);
  const stop = () => child.kill("SIGKILL");
  process.once("exit", stop);
  try {
    const [code, signal] = await once(child, "exit");
    return { code, signal, isStuck };
  } finally {
    clearInterval(timer);
    process.off("exit", stop);
  }
}
