import { expect, test } from "vitest";
import { sync } from "../../dist/notifiers/sync-observer.js";
import { compile, rig } from "./rig.js";

/** The objects, entries and bytes that can be reached from `roots`. */
function weigh(...roots: object[]) {
  const objects = new Set<any>(roots);
  const weight = { objects: 0, entries: 0, bytes: 0 };
  for (const object of objects) {
    weight.objects++;
    if (object instanceof SharedArrayBuffer || object instanceof ArrayBuffer)
      weight.bytes += object.byteLength;
    const isCollection = object instanceof Map || object instanceof Set;
    const parts = ArrayBuffer.isView(object)
      ? [object.buffer]
      : isCollection
        ? [...object]
        : Object.values(object);
    weight.entries += parts.length;
    for (const part of parts) if (typeof part === "object" && part !== null) objects.add(part);
  }
  return weight;
}

test("the detector is no larger after a million requests than after a hundred thousand", () => {
  const { detector, checker, probe, buffer, newRequest } = rig();
  const counts = new Int32Array(buffer("counts", 4096));
  const increment = compile("v, i", "v[i]++", "/virtual/increment.js");
  const mutex = { kind: "mutex" as const, name: "counts" };
  const serve = (requests: number) => {
    for (let i = 0; i < requests; i++) {
      const tag = newRequest();
      probe.run(tag, () => {
        // Now and then a key that no request has used before.
        if (i % 2 === 0) sync.observer!.releasing(`key ${tag.id}`);
        sync.observer!.locked(mutex, false, false);
        increment(counts, i % 1000);
        sync.observer!.unlocking(mutex, false);
      });
      probe.end(tag);
      if (i % 100 === 0) {
        const onLoop = { ...tag, actor: undefined };
        detector.probe.acquire(onLoop, probe.release(tag));
        detector.probe.end(onLoop);
        detector.probe.run(onLoop, () => "a late callback");
      }
    }
    return weigh(detector, checker, probe);
  };

  const early = serve(100_000);
  expect(early.objects).toBeGreaterThan(8192);
  expect(serve(900_000)).toEqual(early);
  expect([detector.accessesChecked(), detector.reports()]).toEqual([1_000_000, []]);

  for (const _ of [1, 2]) probe.run(newRequest(), () => increment(counts, 1000));
  expect(detector.reports()).toMatchObject([{ offset: 4000 }]);
});
