/** What a lock needs to know of the thread that waits for it. */
export interface ThisThread {
  /** False on the event loop, where a wait must be short. */
  mayBlock: boolean;
  /** Whether the code that runs now belongs to a request that shares its pool thread with others. */
  isShared(): boolean;
  /** Throws HEDDLE_SESSION_ABORTED if the request whose code runs now has been cancelled. */
  throwIfCancelled(): void;
  /** Brackets a wait, so that the pool knows that this thread is not using a core. */
  setWaitingForLock(waiting: boolean): void;
}

/** As the event loop has it. A pool thread replaces the fields when it starts. */
export const thisThread: ThisThread = {
  mayBlock: false,
  isShared: () => false,
  throwIfCancelled() {},
  setWaitingForLock() {},
};
