import fc from "fast-check";
import { expect, test } from "vitest";
import { sync } from "../../dist/notifiers/sync-observer.js";
import { compile, rig } from "./rig.js";

// Random schedules, judged by a model that keeps every access and its whole past.
const BYTES = 24;
const fill = compile("u, from, to", "u.fill(0, from, to)");
const slice = compile("u, from, to", "u.slice(from, to)");
const atomic = compile("op, u, at", "Atomics[op](u, at, 0)");

const step = (requests: number) =>
  fc.record({
    request: fc.nat(requests - 1),
    op: fc.constantFrom("read", "read", "write", "load", "store", "add", "post", "take", "post", "take"),
    at: fc.nat(BYTES - 1),
    size: fc.integer({ min: 1, max: 9 }),
  });
type Step = ReturnType<typeof step> extends fc.Arbitrary<infer S> ? S : never;

const isAtomic = ({ op }: Step) => op === "load" || op === "store" || op === "add";
const isWrite = ({ op }: Step) => op === "write" || op === "store" || op === "add";
const endOf = (step: Step) => Math.min(step.at + (isAtomic(step) ? 1 : step.size), BYTES);

/** For each step, whether it races with an earlier one. */
function model(steps: Step[]): boolean[] {
  const pasts = new Map<number | string, Set<Step>>();
  const past = (of: number | string) => pasts.get(of) ?? new Set<Step>();
  const pass = (from: number | string, to: number | string) =>
    pasts.set(to, new Set([...past(from), ...past(to)]));
  const accesses: Step[] = [];
  return steps.map((step) => {
    const { request, op, at } = step;
    if (op === "post") pass(request, `channel ${at % 2}`);
    if (op === "take") pass(`channel ${at % 2}`, request);
    if (op === "post" || op === "take") return false;
    if (op === "load" || op === "add") pass(`word ${at}`, request);
    const races = accesses.some(
      (other) =>
        !past(request).has(other) &&
        other.at < endOf(step) &&
        at < endOf(other) &&
        (isWrite(step) || isWrite(other)) &&
        !(isAtomic(step) && isAtomic(other)),
    );
    accesses.push(step);
    pasts.set(request, new Set([...past(request), step]));
    if (op === "store") pasts.delete(`word ${at}`);
    if (op === "store" || op === "add") pass(request, `word ${at}`);
    return races;
  });
}

function detectorOf() {
  const { checker, probe, buffer, newRequest } = rig();
  let runs = 0;
  /** `idleRequests` others take a slot each before every step. */
  return (steps: Step[], idleRequests = 0): boolean[] => {
    const u = new Uint8Array(buffer(`run ${++runs}`, BYTES));
    const tags = Array.from({ length: 16 }, newRequest);
    return steps.map(({ request, op, at, size }) => {
      let races = false;
      checker.reporter.clash = () => {
        races = true;
      };
      for (let i = 0; i < idleRequests; i++) checker.state.timeline.nextSlot();
      probe.run(tags[request], () => {
        if (op === "post") sync.observer!.releasing(`${runs} ${at % 2}`);
        else if (op === "take") sync.observer!.acquired(`${runs} ${at % 2}`);
        else if (op === "read" || op === "write") (op === "read" ? slice : fill)(u, at, at + size);
        else atomic(op, u, at);
      });
      return races;
    });
  };
}

test("finds the first race of a schedule at the very step where the model does", () => {
  const detect = detectorOf();
  const verdicts = new Set<boolean>();
  const agrees = (steps: Step[]) => {
    verdicts.add(model(steps).includes(true));
    expect(detect(steps).indexOf(true)).toBe(model(steps).indexOf(true));
  };
  fc.assert(fc.property(fc.array(step(3), { maxLength: 20, size: "max" }), agrees), {
    seed: 4,
    numRuns: 1000,
  });
  expect(verdicts.size).toBe(2);
});

test("invents no race when slots are shared and cells overflow", () => {
  const detect = detectorOf();
  const isSound = (steps: Step[], idleRequests: number) => {
    const expected = model(steps);
    expect(detect(steps, idleRequests).filter((races, i) => races && !expected[i])).toEqual([]);
  };
  const steps = fc.array(step(16), { maxLength: 80, size: "max" });
  fc.assert(fc.property(steps, fc.constantFrom(0, 127, 255), isSound), { seed: 4, numRuns: 300 });
});
