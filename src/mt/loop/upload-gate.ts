export interface Upload {
  enqueue(): void;
  /** Whether what arrives is buffered for a reader that has yet to come. */
  setSpooling(spools: boolean): void;
}

/**
 * Keeps slow uploads from taking a pool. Only so many requests may run while their bodies are still
 * arriving. The rest wait here, spooling, until they are complete or a place is free.
 */
export class UploadGate {
  private readonly streaming = new Set<Upload>();
  private readonly waiting = new Set<Upload>();
  /** These wait for their whole bodies, and never for a place. */
  private readonly buffering = new Set<Upload>();

  constructor(private readonly places: number) {}

  get waitingCount(): number {
    return this.waiting.size + this.buffering.size;
  }

  admit(upload: Upload, mayStream: boolean): void {
    const streams = mayStream && this.streaming.size < this.places;
    (streams ? this.streaming : mayStream ? this.waiting : this.buffering).add(upload);
    upload.setSpooling(!streams);
    if (streams) upload.enqueue();
  }

  bodyCompleted(upload: Upload): void {
    if (this.waiting.delete(upload) || this.buffering.delete(upload)) upload.enqueue();
    else this.remove(upload);
  }

  remove(upload: Upload): void {
    this.buffering.delete(upload);
    if (this.waiting.delete(upload) || !this.streaming.delete(upload) || this.waiting.size === 0) return;
    // Not at once: a queue that refuses each in turn would recurse through all of them.
    queueMicrotask(() => {
      for (const next of this.waiting) {
        if (this.streaming.size >= this.places) return;
        this.waiting.delete(next);
        this.admit(next, true);
      }
    });
  }
}
