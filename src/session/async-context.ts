import { AsyncResource } from "node:async_hooks";

const OPTIONS = { requireManualDestroy: true };

/** Holds every AsyncLocalStorage's value as it is now. It switches on no async hook. */
const snapshot = (): AsyncResource => new AsyncResource("HEDDLE_CALLBACK", OPTIONS);

/** Taken as the engine loads. No module's code runs in it: up to Node 22, `enterWith` would write to it. */
const clean = snapshot();

/** Whose callback is innermost on the stack. */
let running: AsyncContext | undefined;

/**
 * The async context of one request or connection. What a callback puts there with `enterWith` reaches the
 * later callbacks that run in it, and nothing else.
 */
export class AsyncContext {
  private constructor(private resource: AsyncResource) {}

  static clean(): AsyncContext {
    return new AsyncContext(clean.runInAsyncScope(snapshot));
  }

  /** Starts from the caller's context, as a mounted engine does from its host's. */
  static inherited(): AsyncContext {
    return new AsyncContext(snapshot());
  }

  run<Args extends unknown[], Result>(callback: (...args: Args) => Result, ...args: Args): Result {
    // Beneath one of its own callbacks, which may have entered a value that no snapshot has yet.
    if (running === this) return callback(...args);
    return this.resource.runInAsyncScope(this.invoke<Args, Result>, this, callback, args);
  }

  /** Runs `enter`, and goes on from the context in which that calls `adopt`. */
  enter(enter: (adopt: () => void) => void): void {
    this.resource.runInAsyncScope(enter, undefined, () => {
      this.resource = snapshot();
    });
  }

  private invoke<Args extends unknown[], Result>(callback: (...args: Args) => Result, args: Args): Result {
    const outer = running;
    running = this;
    try {
      return callback(...args);
    } finally {
      running = outer;
      // From Node 24, `enterWith` changes the current frame, which ends with this call.
      this.resource = snapshot();
    }
  }
}
