/** Lets one caller at a time wait for a collection to run empty. Its owner calls `check` after each removal. */
export class EmptyWait {
  private onEmpty: (() => void) | undefined;

  constructor(private readonly collection: { readonly size: number }) {}

  /** Resolves when it is empty, or the time is up. */
  wait(timeout: number): Promise<void> {
    return new Promise((resolve) => {
      if (this.collection.size === 0 || timeout <= 0) return resolve();
      const timer = setTimeout(resolve, timeout);
      this.onEmpty = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }

  check(): void {
    if (this.collection.size === 0) this.onEmpty?.();
  }
}
