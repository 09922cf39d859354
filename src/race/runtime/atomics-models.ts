import type { Site } from "../reports/sites.js";
import type { Agenda } from "../schedule/agenda.js";
import { mix } from "../schedule/random.js";
import type { Scheduler } from "../schedule/scheduler.js";
import type { Wait } from "../schedule/task.js";
import { READ, WRITE } from "../shared/access-kind.js";
import { hashText } from "../shared/name-table.js";
import { type Word, wordOf } from "./atomic-word.js";
import { integer, type Model, type Native, type Value } from "./model.js";

/** Tells the scheduler of a new value, by a hash that putting the old one back undoes. */
function noteChange(scheduler: Scheduler, word: Word, before: number | bigint): void {
  const after = word.view[word.index];
  if (after === before) return;
  const place = mix(hashText(word.name), word.index);
  const hashOf = (value: number | bigint) =>
    mix(place, typeof value === "number" ? value : hashText(`${value}`));
  scheduler.whileActive(() => {
    scheduler.waiters.noteChange(word.key);
    scheduler.noteChange(hashOf(before) ^ hashOf(after));
  });
}

/**
 * The operation, its check and its edges are one step under the word's guard. So a load acquires from exactly
 * the store that it saw, and whoever acquires finds this access in the shadow already.
 */
function operation(name: string, wrote: (args: Value[], result: unknown) => boolean): Model {
  const reads = name !== "store";
  return (native, self, args, site) => {
    const word = wordOf(args);
    if (word === undefined) return Reflect.apply(native, self, args);
    const { checker, entry } = word;
    const task = checker.agenda?.task;
    task?.step(word.stepFor(name, site));
    const before = checker.scheduler && word.view[word.index];
    const result = word.guarded(entry, () => {
      const result = Reflect.apply(native, self, args);
      const { actor } = checker;
      if (reads) actor.acquire(entry.clock);
      const isWrite = wrote(args, result);
      word.check(isWrite ? WRITE : READ, site);
      // Nobody can see an earlier store any more, so a plain store passes on nothing of it.
      if (!reads && word.isExact) entry.clock.fill(0);
      if (isWrite) checker.release(actor, entry.clock);
      return result;
    });
    task?.returned(result);
    if (checker.scheduler) noteChange(checker.scheduler, word, before);
    return result;
  };
}

function exchanged([view, , expected]: Value[], found: unknown): boolean {
  if (typeof found === "bigint") return BigInt.asUintN(64, found) === BigInt.asUintN(64, BigInt(expected));
  return ((found as number) ^ expected) << (32 - 8 * view.BYTES_PER_ELEMENT) === 0;
}

/** The wait in virtual time. A real one of no length checks the arguments and compares the word. */
function scheduledWait(agenda: Agenda, word: Word, native: Native, args: Value[], site: Site): Value {
  const { task } = agenda;
  const [view, index, expected, timeout] = args;
  task.step(word.stepFor(native.name, site));
  const atOnce = native(view, index, expected, 0);
  const ms = Number.isNaN(Number(timeout)) ? Infinity : Number(timeout);
  if ((atOnce.value ?? atOnce) === "not-equal" || ms <= 0) {
    task.returned(atOnce.value ?? atOnce);
    return atOnce;
  }
  const value = view[word.index];
  const wait: Wait = {
    key: word.key,
    deadline: task.now + ms,
    what: `a notify of ${word.name}[${word.index}]`,
    site,
    hasChanged: () => view[word.index] !== value,
  };
  const outcomeOf = (isWoken: boolean) => (isWoken ? "ok" : "timed-out");
  const step = { ...word.stepFor(native.name, site), op: "return from waiting on" };
  if (typeof atOnce === "string") {
    const outcome = outcomeOf(task.wait(wait));
    task.record(step);
    task.returned(outcome);
    return outcome;
  }
  const promise = new Promise((resolve) => {
    agenda.add({
      ...wait,
      step,
      keep(isWoken) {
        task.returned(outcomeOf(isWoken));
        resolve(outcomeOf(isWoken));
      },
      release() {
        const real = native(view, index, expected, wait.deadline - task.now).value;
        resolve(real === "not-equal" ? "ok" : real);
      },
    });
  });
  return { async: true, value: promise };
}

/** A wait loads the word, and one that is woken comes after the `notify`. */
const waits: Model = (native, self, args, site) => {
  const word = wordOf(args);
  const agenda = word?.checker.agenda;
  const result =
    word && agenda ? scheduledWait(agenda, word, native, args, site) : Reflect.apply(native, self, args);
  if (word === undefined) return result;
  const finish = (outcome: unknown) => {
    if (outcome === "ok") word.acquire(word.wakeUps);
    word.acquire(word.entry);
  };
  const outcome = typeof result === "string" ? result : result.value;
  finish(outcome);
  word.check(READ, site);
  if (outcome instanceof Promise) void outcome.then(finish);
  return result;
};

const notifies: Model = (native, self, args, site) => {
  const word = wordOf(args);
  if (word === undefined) return Reflect.apply(native, self, args);
  const { checker, wakeUps } = word;
  const task = checker.agenda?.task;
  task?.step(word.stepFor("notify", site));
  const real: number = word.guarded(wakeUps, () => {
    const woken = Reflect.apply(native, self, args);
    if (woken > 0) checker.release(checker.actor, wakeUps.clock);
    return woken;
  });
  const most = Math.max(0, integer(args[2], Infinity) - real);
  const virtual = checker.scheduler?.whileActive(() => {
    const woken = checker.scheduler?.waiters.wake(word.key, most) ?? 0;
    if (woken > 0) word.guarded(wakeUps, () => checker.release(checker.actor, wakeUps.clock));
    return woken;
  });
  task?.returned(`woke ${real + (virtual ?? 0)}`);
  return real + (virtual ?? 0);
};

export const ATOMICS_MODELS: Record<string, Model> = {
  ...Object.fromEntries(
    "add and exchange or store sub xor".split(" ").map((name) => [name, operation(name, () => true)]),
  ),
  compareExchange: operation("compareExchange", exchanged),
  load: operation("load", () => false),
  wait: waits,
  waitAsync: waits,
  notify: notifies,
};
