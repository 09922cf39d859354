// What a lock costs when nobody else wants it.
import assert from "node:assert/strict";
import { createThreadSharedApi } from "../../dist/shm/shared-api.js";
import { SharedService } from "../../dist/shm/shared-service.js";
import { compare, inTurns } from "../turns.js";

const PAIRS = 500_000;
/** A turn takes milliseconds, so there can be many more than with a server under load. */
const TURNS_PER_ROUND = 5;
const BARE = "compareExchange and store";

export async function locks({ rounds = 5 } = {}) {
  const service = new SharedService({ root: "", workers: 1, stores: {}, log: console });
  const mutex = createThreadSharedApi((request) => service.handle(request)).mutex("bench");
  const word = new Int32Array(new SharedArrayBuffer(4));
  const contestants = {
    Heddle() {
      let taken = 0;
      for (let i = 0; i < PAIRS; i++) {
        if (mutex.lock() === "ok") taken++;
        mutex.unlock();
      }
      return taken;
    },
    [BARE]() {
      let taken = 0;
      for (let i = 0; i < PAIRS; i++) {
        if (Atomics.compareExchange(word, 0, 0, 1) === 0) taken++;
        Atomics.store(word, 0, 0);
      }
      return taken;
    },
  };
  const measure = (name) => {
    const start = performance.now();
    assert.equal(contestants[name](), PAIRS);
    return ((performance.now() - start) * 1e6) / PAIRS;
  };
  await inTurns(Object.keys(contestants), 2, measure);
  const samples = await inTurns(Object.keys(contestants), rounds * TURNS_PER_ROUND, measure);
  return [compare("Lock and unlock, uncontended", samples, "Heddle", BARE, "ns")];
}
