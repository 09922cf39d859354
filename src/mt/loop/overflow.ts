/** The pool has freed no slot for this long, so its threads are not just catching up. */
const STALLED_MS = 250;
/** A burst is over in less time than this. */
const LONGEST_BURST_MS = 3000;

/**
 * Holds a burst of concurrent handlers' jobs that is larger than the queue. The loop reads requests faster than
 * threads start them, so a burst could otherwise be refused by a pool that has room for all of it. What turns out
 * to be an overload is refused after all, and from then on at once, until the queue has been empty.
 */
export class Overflow<Job> {
  /** Oldest first, each with the time at which it was first looked at. */
  private readonly jobs = new Map<Job, number | undefined>();
  private isOverloaded = false;

  get size(): number {
    return this.jobs.size;
  }

  /** Returns false if the job must be refused. */
  add(job: Job): boolean {
    if (!this.isOverloaded) this.jobs.set(job, undefined);
    return !this.isOverloaded;
  }

  delete(job: Job): void {
    this.jobs.delete(job);
  }

  /** Takes out the oldest. */
  shift(): Job | undefined {
    const [job] = this.jobs.keys();
    this.jobs.delete(job);
    return job;
  }

  /** Call on each tick. Takes out and returns the jobs that must be refused. */
  review(now: number, stillMs: number): Job[] {
    if (this.jobs.size === 0) return [];
    const [oldest] = this.jobs.values();
    if (stillMs < STALLED_MS && now - (oldest ?? now) < LONGEST_BURST_MS) {
      for (const [job, since] of this.jobs) if (since === undefined) this.jobs.set(job, now);
      return [];
    }
    const refused = [...this.jobs.keys()];
    this.jobs.clear();
    this.isOverloaded = true;
    return refused;
  }

  queueEmptied(): void {
    this.isOverloaded = false;
  }
}
