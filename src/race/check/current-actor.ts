import { AsyncLocalStorage } from "node:async_hooks";
import type { Actor } from "./actor.js";

const storage = new AsyncLocalStorage<Actor>();
/** Spares the look-up in `storage` until the callback's first await. */
const running = { actor: undefined as Actor | undefined };

export function currentActor(): Actor | undefined {
  return running.actor ?? storage.getStore();
}

export function runAs<T>(actor: Actor, callback: () => T): T {
  const outer = running.actor;
  running.actor = actor;
  try {
    return storage.run(actor, callback);
  } finally {
    running.actor = outer;
  }
}

/** Takes the cost of following async contexts off the process, until the next `runAs`. */
export function stopFollowingActors(): void {
  storage.disable();
}
