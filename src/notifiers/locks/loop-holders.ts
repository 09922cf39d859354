import { promiseHooks } from "node:v8";
import { lockHolder, releaseHeldLocks } from "./held-locks.js";

// Tells which request took a lock on the loop, where many run by turns, so that one it forgets can be released.
// Until code on the loop opens a lock that has an owner, nothing here does more than set `lockHolder`.

/** Is told the labels of what a request left held. */
type Report<Request> = (request: Request, labels: string[]) => void;

/** Requests with async callbacks under way, which may be in the middle of what their locks guard. */
const busy = new WeakMap<object, { callbacks: number; afterwards?: () => void }>();
let following = false;

/** From now on, code that goes on after an `await` belongs to the request that began it. */
export function followRequests(): void {
  if (following) return;
  following = true;
  // AsyncLocalStorage would tax every socket and tick of every request. These hooks touch promises alone.
  const requests = new WeakMap<Promise<unknown>, object>();
  promiseHooks.createHook({
    init(promise) {
      if (lockHolder.request) requests.set(promise, lockHolder.request);
    },
    before(promise) {
      lockHolder.request = requests.get(promise);
    },
    after() {
      lockHolder.request = undefined;
    },
  });
}

/** Calls a module's code on the loop. The locks that it takes are `request`'s. */
export function callAsHolder<Argument>(
  request: object,
  callback: (argument: Argument) => unknown,
  self: unknown,
  argument: Argument,
): unknown {
  const outer = lockHolder.request;
  lockHolder.request = request;
  try {
    const result = callback.call(self, argument);
    if (following && result instanceof Promise) noteBusy(request, result);
    return result;
  } finally {
    lockHolder.request = outer;
  }
}

/** Releases what a request that has ended still holds, once its async callbacks have settled too. */
export function holderEnded<Request extends object>(request: Request, report: Report<Request>): void {
  if (following) releaseWhenIdle(request, report);
}

function releaseWhenIdle<Request extends object>(request: Request, report: Report<Request>): void {
  const release = (): void => {
    const labels = releaseHeldLocks(request);
    if (labels) report(request, labels);
  };
  const work = busy.get(request);
  if (work) work.afterwards = release;
  else release();
}

function noteBusy(request: object, result: Promise<unknown>): void {
  const work = busy.get(request) ?? { callbacks: 0 };
  busy.set(request, work);
  work.callbacks++;
  const settled = (): void => {
    if (--work.callbacks > 0) return;
    busy.delete(request);
    work.afterwards?.();
  };
  result.then(settled, settled);
}
