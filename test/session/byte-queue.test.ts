import { expect, test } from "vitest";
import { ByteQueue } from "../../dist/session/byte-queue.js";
import { seededBytes } from "../support/random.js";

test("bytes that come one at a time wait as few pieces, in order, while some are taken", () => {
  const all = seededBytes("queue", 20_000);
  const queue = new ByteQueue();
  const taken: Uint8Array[] = [];
  for (const [index, byte] of all.entries()) {
    queue.pushJoining(Uint8Array.of(byte));
    if (index % 5000 === 0) taken.push(queue.take(100) as Uint8Array);
  }
  while (queue.size > 0) taken.push(queue.take() as Uint8Array);
  expect([Buffer.concat(taken).equals(all), taken.length < 50]).toEqual([true, true]);
});
