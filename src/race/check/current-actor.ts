import { AsyncLocalStorage } from "node:async_hooks";
import type { Actor } from "./actor.js";

// An ES module is never collected, and keeps the context that it loaded in. If that held the actor itself,
// it would keep all of a closed detector's memory.
const storage = new AsyncLocalStorage<object>();
let actors = new WeakMap<object, Actor>();
/** Spares the look-up in `storage` until the callback's first await. */
const running = { actor: undefined as Actor | undefined };

export function currentActor(): Actor | undefined {
  return running.actor ?? actors.get(storage.getStore() as object);
}

export function runAs<T>(actor: Actor, callback: () => T): T {
  const outer = running.actor;
  running.actor = actor;
  const key = {};
  actors.set(key, actor);
  try {
    return storage.run(key, callback);
  } finally {
    running.actor = outer;
  }
}

/** Takes the cost of following async contexts off the process, until the next `runAs`. */
export function stopFollowingActors(): void {
  storage.disable();
  actors = new WeakMap();
}
