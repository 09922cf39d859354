import { HeddleError } from "../api/errors.js";
import { sync } from "../notifiers/sync-observer.js";
import { FOR_TABLE, type Heap } from "./heap.js";

// A pool's tables are a list of headers, from the heap's root. Links are byte offsets.
//
//   | next table | name length | functions | seed | fewest buckets | buckets | bucket count | link | count | name |
const NEXT_TABLE = 0;
const NAME_LENGTH = 1;
/** An index into FUNCTION_NAMES. */
const FUNCTIONS = 2;
export const SEED = 3;
export const FEWEST_BUCKETS = 4;
export const BUCKETS = 5;
export const BUCKET_COUNT = 6;
/** Which of each entry's two links is in use. */
export const LINK = 7;
export const COUNT = 8;
const HEADER_BYTES = 36;

const FUNCTION_NAMES = ["no hash or compare", "a hash", "a compare", "a hash and a compare"];

export interface TableShape {
  initSize: number;
  hasHash: boolean;
  hasCompare: boolean;
}

/** Finds or creates a table, and gives the index of its header's first word. */
export function openTableHeader(heap: Heap, name: string, shape: TableShape): number {
  const nameBytes = Buffer.from(name, "utf16le");
  const functions = Number(shape.hasHash) + 2 * Number(shape.hasCompare);
  return heap.journal.transact(() => {
    const header = findHeader(heap, nameBytes) || createHeader(heap, nameBytes, shape.initSize, functions);
    const label = `table ${JSON.stringify(name)}`;
    if (header === 0) {
      throw new HeddleError("HEDDLE_SHM_FULL", `The ${heap.label} has no room for the ${label}`);
    }
    const first = heap.words[header + FUNCTIONS];
    if (first === functions) return header;
    throw new HeddleError(
      "HEDDLE_SHM_MISUSE",
      `The ${label} was made with ${FUNCTION_NAMES[first]} function, and is now opened with ` +
        `${FUNCTION_NAMES[functions]} function. Pass the same options wherever it is opened`,
    );
  });
}

export function overwritten(heap: Heap): HeddleError {
  return new HeddleError(
    "HEDDLE_SHM_MISUSE",
    `A table in ${heap.label} has been overwritten, by a write outside a value or to freed memory`,
  );
}

function findHeader(heap: Heap, name: Buffer): number {
  const { words, bytes } = heap;
  const seen = new Set<number>();
  for (let offset = words[heap.root]; offset !== 0; offset = words[offset / 4 + NEXT_TABLE]) {
    if (seen.has(offset) || heap.sizeOf(offset, FOR_TABLE) === 0) throw overwritten(heap);
    seen.add(offset);
    const start = offset + HEADER_BYTES;
    if (name.equals(bytes.subarray(start, start + words[offset / 4 + NAME_LENGTH]))) return offset / 4;
  }
  return 0;
}

function createHeader(heap: Heap, name: Buffer, initSize: number, functions: number): number {
  const { words, bytes } = heap;
  const bucketCount = 2 ** Math.ceil(Math.log2(initSize));
  const offset = heap.alloc(HEADER_BYTES + name.length, FOR_TABLE);
  const buckets = heap.alloc(bucketCount * 4, FOR_TABLE);
  if (offset === 0 || buckets === 0) return 0;
  bytes.fill(0, offset, offset + HEADER_BYTES);
  bytes.fill(0, buckets, buckets + bucketCount * 4);
  bytes.set(name, offset + HEADER_BYTES);
  const header = offset / 4;
  words[header + NEXT_TABLE] = words[heap.root];
  words[header + NAME_LENGTH] = name.length;
  words[header + FUNCTIONS] = functions;
  // A replayed schedule must list the entries in the same order.
  words[header + SEED] = sync.scheduler ? 0 : crypto.getRandomValues(new Int32Array(1))[0];
  words[header + FEWEST_BUCKETS] = bucketCount;
  words[header + BUCKETS] = buckets;
  words[header + BUCKET_COUNT] = bucketCount;
  heap.journal.write(heap.root, offset);
  return header;
}
