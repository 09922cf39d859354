// A notifier is two words of shared memory:
//
//   | epoch | listening |
//
// One thread waits on it for a condition that others make true. The waiter raises `listening` before
// its last look at the condition, and a notifier looks at `listening` after making the condition true,
// so one of the two always sees the other: no wake-up is lost, and none is paid for while nobody waits.
const EPOCH = 0;
const LISTENING = 1;

export const NOTIFIER_BYTES = 8;

export class Notifier {
  private readonly words: Int32Array;
  private isWaitingAsync = false;

  constructor(buffer: SharedArrayBuffer, byteOffset = 0) {
    this.words = new Int32Array(buffer, byteOffset, 2);
  }

  get hasWaiter(): boolean {
    return Atomics.load(this.words, LISTENING) !== 0;
  }

  /** Call after making the waiter's condition true. Returns whether there was a waiter to wake. */
  notify(): boolean {
    const { words } = this;
    if (Atomics.load(words, LISTENING) === 0 || Atomics.exchange(words, LISTENING, 0) === 0) return false;
    Atomics.add(words, EPOCH, 1);
    Atomics.notify(words, EPOCH);
    return true;
  }

  /** Blocks until `ready()` holds. Returns false if the time ran out first. */
  waitUntil(ready: () => boolean, timeoutMs = Infinity): boolean {
    if (ready()) return true;
    const deadline = timeoutMs === Infinity ? Infinity : performance.now() + timeoutMs;
    for (;;) {
      const epoch = this.listen();
      const left = deadline === Infinity ? Infinity : deadline - performance.now();
      const isReady = ready();
      if (isReady || left <= 0) {
        this.stopListening();
        return isReady;
      }
      Atomics.wait(this.words, EPOCH, epoch, left);
    }
  }

  /**
   * The wait of a thread that must not block. Returns nothing if there is no need to wait, or else a promise
   * of the next notification, after which the caller looks at its condition again. The promise does not
   * keep the thread alive.
   */
  waitAsyncUnless(ready: () => boolean): Promise<unknown> | undefined {
    const epoch = this.listen();
    if (ready()) {
      Atomics.store(this.words, LISTENING, 0);
      return undefined;
    }
    const wait = Atomics.waitAsync(this.words, EPOCH, epoch);
    return wait.async ? wait.value : undefined;
  }

  /**
   * The same for a waiter that may have other reasons to look, and so comes back before it is notified. Returns
   * whether it waits. `onNotified` follows the next notification once, however often this is called meanwhile.
   */
  listenUnless(ready: () => boolean, onNotified: () => void): boolean {
    if (this.isWaitingAsync) {
      this.listen();
      if (!ready()) return true;
      this.stopListening();
      return false;
    }
    const wait = this.waitAsyncUnless(ready);
    this.isWaitingAsync = wait !== undefined;
    wait?.then(() => {
      this.isWaitingAsync = false;
      onNotified();
    });
    return this.isWaitingAsync;
  }

  /** The waiter has found something to do without being notified. */
  stopListening(): void {
    Atomics.store(this.words, LISTENING, 0);
  }

  private listen(): number {
    const epoch = Atomics.load(this.words, EPOCH);
    Atomics.store(this.words, LISTENING, 1);
    return epoch;
  }
}
