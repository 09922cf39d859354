import { NOBODY } from "./board.js";
import type { Task, Wait } from "./task.js";
import type { Step } from "./trace.js";

/** Something that a task awaits without blocking: a timer, an asynchronous wait, or just its turn. */
export interface Appointment extends Wait {
  /** For the trace, when it is kept. */
  step: Step;
  /** @param isWoken false if the deadline came first. */
  keep(isWoken: boolean): void;
  /** The scheduler will not keep it after all, so it must go on in real time. */
  release(): void;
  /** Only time decides it. `repeats` is true of an interval. */
  timer?: { repeats: boolean };
  isCancelled?(): boolean;
  /** As a referenced timer does. */
  keepsThreadAlive?(): boolean;
}

/** A task's appointments. They are kept one at a time, when the task has nothing else to do. */
export class Agenda {
  /** With the number of each one's waiter, in the order in which they were made. */
  private readonly entries = new Map<Appointment, number>();

  /** @param onAdded must see to it that the task comes to idle. */
  constructor(
    readonly task: Task,
    private readonly onAdded: () => void,
  ) {}

  add(appointment: Appointment): void {
    this.entries.set(appointment, this.task.enlist(appointment));
    this.onAdded();
  }

  get pending(): Appointment[] {
    for (const each of this.entries.keys()) if (each.isCancelled?.()) this.remove(each);
    return [...this.entries.keys()];
  }

  /** The one to name while the task is idle, with the earliest deadline of all. */
  get earliest(): Appointment | undefined {
    return this.pending.reduce<Appointment | undefined>(
      (a, b) => (a && a.deadline <= b.deadline ? a : b),
      undefined,
    );
  }

  /** It takes no guard. */
  get due(): Appointment | undefined {
    const entries = [...this.entries].filter(([each]) => !each.isCancelled?.());
    const woken = entries.find(([each, waiter]) => this.task.isWoken(waiter, each));
    const expired = entries.filter(([each]) => each.deadline <= this.task.now);
    return (woken ?? expired.sort(([a], [b]) => a.deadline - b.deadline)[0])?.[0];
  }

  /** Returns whether one was due. */
  keepNext(): boolean {
    const { due, task } = this;
    if (due === undefined) return false;
    const isWoken = task.isWoken(this.entries.get(due) ?? NOBODY, due);
    this.remove(due);
    task.took(due.step);
    due.keep(isWoken);
    return true;
  }

  release(which: (appointment: Appointment) => boolean = () => true): void {
    for (const each of this.pending.filter(which)) {
      this.remove(each);
      each.release();
    }
  }

  private remove(appointment: Appointment): void {
    this.task.delist(this.entries.get(appointment) ?? NOBODY);
    this.entries.delete(appointment);
  }
}
