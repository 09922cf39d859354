// All that the threads of a schedule know of each other. There is no central scheduler: whoever gives up the
// turn picks the next task, under the board's guard, so a task that keeps the turn costs no thread switch.
import { type Guards, SCHEDULE_GUARD } from "../shared/guards.js";
import { NameTable } from "../shared/name-table.js";

export const MAX_TASKS = 1024;
export const MAX_WAITERS = 4096;
export const MAX_RUNS = 1 << 16;
const MAX_CHANGE_POINTS = 4;
export const TRACE_STEPS = 1 << 16;
export const TRACE_FIELDS = 8;
export const NOBODY = -1;
/** The event loop of a server, or the main thread of a program. */
export const MAIN_THREAD = 0;

export const State = {
  Ready: 1,
  Running: 2,
  Blocked: 3,
  /** It had the turn and did not come back: it computes or waits where the scheduler cannot see. */
  Lost: 4,
  Done: 5,
} as const;

export const Verdict = { None: 0, Finished: 1, Failed: 2, Deadlock: 3, Hang: 4, CutOff: 5 } as const;

/** What a ready task waits for besides its turn. */
export const Need = {
  Nothing: 0,
  /** It may call the event loop, so it lets a task that blocks the loop go first if that one can. */
  LoopIfPossible: 1,
  /** It is a request that is yet to be sent: the loop and a pool thread must be free. */
  Admission: 2,
} as const;

/** These last as long as the server or program. */
const LASTING = [
  "round",
  /** Real milliseconds without a step that count as a hang. */
  "timeoutMs",
  /** How many requests can be in threads at once. */
  "width",
  /** 1 if checked code has timers, sockets or workers that no task owns, which may act at any time. */
  "hasBackground",
  /** 1 if modules have hooks or events, which the loop may run while their request is in a thread. */
  "hasLoopCode",
  /** 1 if there is a thread for each request, so that a request may keep one to itself. */
  "hasThreadForEach",
  /** `Date.now()` and `performance.now()` go on from here, so that virtual time never runs backwards. */
  "clockBase",
] as const;

/** These start each schedule at 0. */
const PER_SCHEDULE = [
  ...["verdict", "tasks", "running", "lastRunning", "lost", "steps", "quantum", "looked", "isLoopBusy"],
  // Virtual time.
  ...["now", "stepsAtNow", "expiries", "horizon", "staleExpiries"],
  // Progress: a hash of shared state, how often it has changed, and the steps since one that was new.
  ...["digest", "changes", "staleSteps", "freshSteps", "untracedSteps"],
  // The strategy.
  ...[
    "mode",
    "random",
    "dataRandom",
    "spinRepeats",
    "switchChance",
    "linesUp",
    "lowestPriority",
    "changePoints",
  ],
  ...["scriptRuns", "scriptAt", "scriptUsed", "diverged", "runs", "freshRuns", "waiters", "waiterOrder"],
  // The supervisor.
  ...["tickedAt", "tickedCpu", "tickedSteps", "asleepMs", "busyMs", "spinMs", "spentMs"],
  ...["turnAsleepMs", "turnBusyMs", "signalledAt"],
] as const;

type Scalars = Record<(typeof LASTING)[number] | (typeof PER_SCHEDULE)[number], number>;

const BYTES = 6 << 20;

export interface BoardMemory {
  readonly board: SharedArrayBuffer;
  readonly labels: SharedArrayBuffer;
}

export const reserveBoard = (): BoardMemory => ({
  board: new SharedArrayBuffer(BYTES),
  labels: new SharedArrayBuffer(NameTable.BYTES),
});

export class Board {
  readonly at: Scalars;
  /** The texts of steps and waits. */
  readonly labels: NameTable;

  // For each task:
  readonly state: Float64Array;
  /** The id of the thread that it is on, or NOBODY between two. */
  readonly thread: Float64Array;
  /** 1 while it is stopped in a way that blocks its thread. */
  readonly pins: Float64Array;
  readonly need: Float64Array;
  /** The waiter that it is blocked on, or NOBODY if any of its waiters will wake it. */
  readonly waiter: Float64Array;
  readonly deadline: Float64Array;
  readonly priority: Float64Array;
  /** 1 if its next step only starts something, passes a message, or is a package's. */
  readonly isEager: Float64Array;
  /** How many steps in a row it had taken before in the same shared state, and that state's digest. */
  readonly repeats: Float64Array;
  readonly repeatDigest: Float64Array;
  readonly timesLost: Float64Array;
  /** A request's session id, or in a program the thread's id. */
  readonly id: Float64Array;
  /** The task that started a worker. */
  readonly parent: Float64Array;
  /** 1 if a message may be waiting for it. */
  readonly hasMail: Float64Array;
  /** Labels: where it last stopped, what it waits for, and the locks that it holds. */
  readonly site: Float64Array;
  readonly waitsFor: Float64Array;
  readonly holds: Float64Array;

  // For each waiter:
  readonly waiterKey: Float64Array;
  readonly waiterTask: Float64Array;
  /** Its place in the queue, negative once it is woken, and 0 for a free entry. */
  readonly waiterOrder: Float64Array;
  /** 1 once checked code has changed its word. */
  readonly waiterSawChange: Float64Array;

  /** Triples of a task, a site's hash and a visit. */
  readonly changePoints: Float64Array;
  /** By a hash of a task and a site. */
  readonly visits: Int32Array;
  /** Recent hashes of a task, a site and the shared state. */
  readonly seen: Int32Array;

  /** Counts up when a task should look at its state. */
  readonly signals: Int32Array;
  /** Pairs of a task and how many turns it had in a row: to follow, and as they happened. */
  readonly script: Int32Array;
  readonly runs: Int32Array;
  /** By a message port's number: the task that has it. */
  readonly portOwners: Int32Array;
  /** A ring of the latest steps. */
  readonly trace: Float64Array;

  private readonly perSchedule: Uint8Array;

  constructor(
    memory: BoardMemory,
    private readonly guards: Guards,
  ) {
    let used = 0;
    const take = <T>(
      Type: { new (...at: [SharedArrayBuffer, number, number]): T },
      length: number,
      unit = 8,
    ) => {
      used += length * unit;
      return new Type(memory.board, used - length * unit, length);
    };
    const column = () => take(Float64Array, MAX_TASKS);
    const waiterColumn = () => take(Float64Array, MAX_WAITERS);

    this.labels = new NameTable(memory.labels, guards);
    this.signals = take(Int32Array, MAX_TASKS, 4);
    this.script = take(Int32Array, MAX_RUNS * 2, 4);
    this.runs = take(Int32Array, MAX_RUNS * 2, 4);
    this.portOwners = take(Int32Array, 1 << 14, 4);
    this.trace = take(Float64Array, TRACE_STEPS * TRACE_FIELDS);
    const start = used + LASTING.length * 8;
    this.at = named([...LASTING, ...PER_SCHEDULE], take(Float64Array, LASTING.length + PER_SCHEDULE.length));
    this.state = column();
    this.thread = column();
    this.pins = column();
    this.need = column();
    this.waiter = column();
    this.deadline = column();
    this.priority = column();
    this.isEager = column();
    this.repeats = column();
    this.repeatDigest = column();
    this.timesLost = column();
    this.id = column();
    this.parent = column();
    this.hasMail = column();
    this.site = column();
    this.waitsFor = column();
    this.holds = column();
    this.waiterKey = waiterColumn();
    this.waiterTask = waiterColumn();
    this.waiterOrder = waiterColumn();
    this.waiterSawChange = waiterColumn();
    this.changePoints = take(Float64Array, MAX_CHANGE_POINTS * 3);
    this.visits = take(Int32Array, 4096, 4);
    this.seen = take(Int32Array, 4096, 4);
    this.perSchedule = new Uint8Array(memory.board, start, used - start);
  }

  locked<T>(action: () => T): T {
    this.guards.enter(SCHEDULE_GUARD);
    try {
      return action();
    } finally {
      this.guards.leave(SCHEDULE_GUARD);
    }
  }

  clear(): void {
    const { at } = this;
    at.clockBase += at.now;
    this.perSchedule.fill(0);
    at.round++;
    at.running = at.lastRunning = NOBODY;
  }

  /** Wakes a task's thread to look at its state. */
  signal(task: number): void {
    Atomics.add(this.signals, task, 1);
    Atomics.notify(this.signals, task);
  }

  tasksIn(state: number): number[] {
    const found = [];
    for (let task = 0, end = this.at.tasks; task < end; task++)
      if (this.state[task] === state) found.push(task);
    return found;
  }
}

function named<Name extends string>(names: Name[], cells: Float64Array): Record<Name, number> {
  const fields = {} as Record<Name, number>;
  for (const [index, name] of names.entries()) {
    Object.defineProperty(fields, name, {
      get: () => cells[index],
      set(value: number) {
        cells[index] = value;
      },
    });
  }
  return fields;
}
