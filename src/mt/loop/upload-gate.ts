import type { Job } from "./job.js";

/**
 * Keeps slow uploads from taking a pool. Only so many requests may run while their bodies are still
 * arriving. The rest wait here, spooling, until they are complete or a place is free.
 */
export class UploadGate {
  private readonly streaming = new Set<Job>();
  private readonly waiting = new Set<Job>();

  constructor(
    private readonly places: number,
    private readonly enqueue: (job: Job) => void,
  ) {}

  get waitingCount(): number {
    return this.waiting.size;
  }

  admit(job: Job): void {
    if (this.streaming.size < this.places) {
      this.streaming.add(job);
      job.exchange.body.unread.stopSpooling();
      this.enqueue(job);
    } else {
      this.waiting.add(job);
      job.exchange.body.spoolWhileWaiting();
    }
  }

  bodyCompleted(job: Job): void {
    if (this.waiting.delete(job)) this.enqueue(job);
    else this.remove(job);
  }

  remove(job: Job): void {
    if (this.waiting.delete(job) || !this.streaming.delete(job) || this.waiting.size === 0) return;
    // Not at once: a queue that refuses each in turn would recurse through all of them.
    queueMicrotask(() => {
      for (const next of this.waiting) {
        if (this.streaming.size >= this.places) return;
        this.waiting.delete(next);
        this.admit(next);
      }
    });
  }
}
