import fc from "fast-check";
import { expect, test } from "vitest";
import { sharedMemory, threads, times, withCode } from "../notifiers/threads.js";

const newPool = (size: number) => sharedMemory().api.shm_pool_init("p", size);
const blockSize = (size: number) => Math.ceil(size / 32) * 32;

test("blocks are zeroed and apart, alloc fails only when no gap fits, and free space merges", () => {
  const SIZE = 16_384;
  const sizes = fc.oneof(fc.integer({ min: 1, max: 100 }), fc.integer({ min: 1, max: 3000 }));
  const steps = fc.array(fc.tuple(fc.nat(2), sizes), { maxLength: 200, size: "max" });
  fc.assert(
    fc.property(steps, (steps) => {
      const pool = newPool(SIZE);
      const blocks: { offset: number; size: number; mark: number }[] = [];
      const free = ({ offset, size, mark }) => {
        expect(pool.off2ptr(offset, size).every((byte) => byte === mark)).toBe(true);
        pool.free(offset, size);
      };
      for (const [index, [kind, size]] of steps.entries()) {
        if (kind === 0 && blocks.length > 0) {
          free(blocks.splice(size % blocks.length, 1)[0]);
          continue;
        }
        const sorted = blocks.toSorted((a, b) => a.offset - b.offset);
        const ends = [32, ...sorted.map((block) => block.offset + blockSize(block.size))];
        const gaps = ends.map((end, at) => (sorted[at]?.offset ?? 32 + SIZE) - end);
        const offset = pool.alloc(size);
        expect(offset !== 0).toBe(Math.max(...gaps) >= size);
        if (offset === 0) continue;
        const bytes = pool.off2ptr(offset, size);
        expect([offset % 8, bytes.some(Boolean)]).toEqual([0, false]);
        bytes.fill(index + 1);
        blocks.push({ offset, size, mark: index + 1 });
      }
      blocks.forEach(free);
      expect(pool.alloc(SIZE)).toBe(32);
    }),
    { seed: 4 },
  );
});

test("a wrong free is refused, and changes nothing", () => {
  const pool = newPool(1024);
  const [first, second, third] = times(3, () => pool.alloc(100));
  pool.free(first, 100);
  pool.free(second, 100);
  for (const offset of [first, second, 0, third + 1, third + 32, 1e9])
    expect(() => pool.free(offset, 100)).toThrow(withCode("SHM_MISUSE", "freed already"));
  expect(() => pool.free(third, 99)).toThrow(withCode("SHM_MISUSE", "has 100 bytes, not 99"));
  pool.free(third, 100);
  expect(pool.alloc(1024)).toBe(first);
});

test("writes past a block or to a freed one do not derail the allocator", () => {
  const pool = newPool(1024);
  const offsets = times(4, () => pool.alloc(64));
  pool.free(offsets[1], 64);
  pool.off2ptr(offsets[0], 1024).fill(0xff);
  for (const at of [0, 2, 3]) pool.free(offsets[at], 64);
  expect(pool.alloc(1024)).toBe(offsets[0]);
});

test("sizes and offsets are checked", () => {
  const { api } = sharedMemory();
  const pool = api.shm_pool_init("p", 1024);
  expect([pool.alloc(1025), pool.alloc(2 ** 40)]).toEqual([0, 0]);
  expect(api.shm_pool_init("p")).toBe(pool);
  expect(() => api.shm_pool_init("p", 2048)).toThrow(withCode("SHM_MISUSE", "does not match"));
  for (const wrong of [
    () => pool.alloc(0),
    () => pool.alloc(1.5),
    () => pool.free(-32, 1),
    () => pool.off2ptr(0, 1),
    () => pool.off2ptr(32, 1025),
    () => api.shm_pool_init("q", 2 ** 30 + 1),
  ])
    expect(wrong).toThrow(withCode("INVALID_ARGUMENT"));
});

test("threads never get the same bytes", async () => {
  const { api, inEach } = threads();
  const pool = api.shm_pool_init("p", 32_768);
  const spoiled = await inEach(4, ({ api, random }, index) => {
    const pool = api.shm_pool_init("p");
    const next = random(index);
    const blocks = [];
    let spoiled = 0;
    api.barrier("start", 4).wait();
    for (let step = 0; step < 40_000 || blocks.length > 0; step++) {
      const size = 1 + next(300);
      const offset = step < 40_000 && next(2) ? pool.alloc(size) : 0;
      if (offset !== 0) {
        blocks.push(pool.off2ptr(offset, size).fill(index + 1));
      } else if (blocks.length > 0) {
        const [block] = blocks.splice(next(blocks.length), 1);
        if (block.some((byte) => byte !== index + 1)) spoiled++;
        pool.free(block.byteOffset, block.length);
      }
    }
    return spoiled;
  });
  expect([spoiled, pool.alloc(32_768)]).toEqual([[0, 0, 0, 0], 32]);
});
