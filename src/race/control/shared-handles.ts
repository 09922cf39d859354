// Puts a scheduling point before each call of a lock, table, pool or store. The real call then runs as one step.
import { likelyChecker } from "../check/live-checkers.js";
import { callerSite } from "../reports/sites.js";
import type { Value } from "../runtime/model.js";
import type { Step } from "../schedule/trace.js";
import { hashText } from "../shared/name-table.js";

/** The key of those who wait for a lock. */
export const keyOfLock = (label: string): number => -2 - (hashText(label) >>> 0);

const LOCK_CALLS =
  "lock trylock lock_async unlock rdlock wrlock wait trywait post signal broadcast call".split(" ");
const TABLE_CALLS = "add update set find get delete clear read incr entries".split(" ");
const STORE_CALLS = "get set add delete incr".split(" ");
const LOCK_KINDS = "mutex spinlock rwlock semaphore condition barrier once".split(" ");
/** These leave a lock no easier to get. */
const TAKES = new Set(["lock", "trylock", "lock_async", "trywait"]);
const KEY_LENGTH = 40;

const controlled = new WeakSet<object>();

type Call = (native: () => Value, name: string, args: Value[]) => unknown;

/** The handle stays what it is, so that a condition still knows a mutex. */
function intercept(handle: Value, names: string[], call: Call): void {
  if (controlled.has(handle)) return;
  controlled.add(handle);
  for (const name of names) {
    const native = handle[name];
    if (typeof native !== "function") continue;
    const value = (...args: unknown[]) => call(() => Reflect.apply(native, handle, args), name, args);
    Object.defineProperty(handle, name, { value, writable: true, configurable: true });
  }
}

const stepFor = (op: string, target: string): Step => ({ op, target, site: callerSite() ?? "" });

function keyed(name: string, key: unknown): string {
  const text = key instanceof Uint8Array ? Buffer.from(key.slice(0, KEY_LENGTH)).toString("latin1") : key;
  return typeof text === "string" ? `${name} ${JSON.stringify(text.slice(0, KEY_LENGTH))} in` : name;
}

function noteChange(): void {
  const scheduler = likelyChecker()?.scheduler;
  scheduler?.whileActive(() => scheduler.noteChange());
}

function controlLock(lock: Value, kind: string): void {
  const label: string = lock.label;
  let isWaiting = false;
  intercept(lock, LOCK_CALLS, (native, name) => {
    const checker = likelyChecker();
    const scheduler = checker?.scheduler;
    // A semaphore's `wait` is made of `trywait`.
    if (scheduler === undefined || isWaiting) return native();
    const task = checker?.agenda?.task;
    task?.step(stepFor(name, label));
    let result: unknown;
    try {
      isWaiting = kind === "semaphore" && name === "wait";
      result = native();
      if (result === false || result === "timed-out") task?.returned(result);
      return result;
    } finally {
      const wakes = !TAKES.has(name) && !isWaiting;
      isWaiting = false;
      scheduler.whileActive(() => {
        // Taking a lock and letting it go is no progress, or a loop that polls under a lock would never yield.
        if (result !== false) scheduler.noteChange(0);
        if (wakes) scheduler.waiters.wake(keyOfLock(label), Infinity);
      });
    }
  });
}

function changes(name: string, result: unknown): boolean {
  if (name === "get") return (result as { created?: boolean } | undefined)?.created === true;
  return !["find", "read", "entries"].includes(name) && result !== false && (result !== 0 || name === "incr");
}

function takeStep(label: string, native: () => Value, name: string, [key]: Value[]): unknown {
  const task = likelyChecker()?.agenda?.task;
  task?.step(stepFor(keyed(name, key), label));
  if (label.startsWith("store")) task?.awaitFreeLoop();
  const result = native();
  if (name === "incr" || typeof result === "boolean") task?.returned(result);
  if (changes(name, result)) noteChange();
  return result;
}

/** Each schedule gets its pool back as it was at the start, perhaps without this table, so it is opened again. */
function controlTable(table: Value, name: string, reopen: () => object): void {
  const roundNow = () => likelyChecker()?.scheduler?.board.at.round;
  let round = roundNow();
  intercept(table, TABLE_CALLS, (native, call, args) => {
    if (round !== roundNow()) Object.assign(table, reopen());
    round = roundNow();
    return takeStep(`table ${JSON.stringify(name)}`, native, call, args);
  });
}

function controlStore(store: Value, name: string): void {
  const label = `store ${JSON.stringify(name)}`;
  intercept(store, STORE_CALLS, (native, call, args) => {
    const checker = likelyChecker();
    if (!checker?.isLoop) return takeStep(label, native, call, args);
    // On the loop other requests go on meanwhile.
    const { agenda } = checker;
    return new Promise((resolve) => {
      function run(): void {
        resolve(native());
        if (call !== "get") noteChange();
      }
      const step = stepFor(keyed(call, args[0]), label);
      if (agenda === undefined) run();
      else agenda.add({ step, deadline: -Infinity, what: label, site: step.site, keep: run, release: run });
    });
  });
}

export function controlApi<Api extends object>(given: Api): Api {
  const api: Value = given;
  const controls: Record<string, (handle: Value, args: Value[]) => void> = {
    ...Object.fromEntries(LOCK_KINDS.map((kind) => [kind, (lock: Value) => controlLock(lock, kind)])),
    shared_buffer() {},
    shm_pool_init: (pool, [name]) =>
      intercept(pool, ["alloc", "free"], (...call) => takeStep(`pool ${JSON.stringify(name)}`, ...call)),
    shm_htable_init: (table, [pool, name, options]) =>
      controlTable(table, name, () => new table.constructor(pool ?? api.shm_pool_init(name), name, options)),
    store: (store, [name]) => controlStore(store, name),
  };
  const openers = Object.entries(controls).map(([name, control]) => [
    name,
    (...args: Value[]) => {
      const checker = likelyChecker();
      if (checker?.isLoop === false) checker.agenda?.task.awaitFreeLoop();
      const handle = api[name](...args);
      control(handle, args);
      return handle;
    },
  ]);
  return { ...given, ...Object.fromEntries(openers) };
}
