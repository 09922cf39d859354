const NOTHING = Buffer.alloc(0);
const LEAST_BYTES = 256;

/** Keeps a copy of input that cannot be used yet. It grows by doubling, so tiny appends cost linear time in all. */
export class ByteStash {
  bytes = NOTHING;
  size = 0;

  append(source: Buffer, start: number, end: number): void {
    const size = this.size + end - start;
    if (size > this.bytes.length) {
      const larger = Buffer.allocUnsafeSlow(Math.max(size, this.bytes.length * 2, LEAST_BYTES));
      this.bytes.copy(larger, 0, 0, this.size);
      this.bytes = larger;
    }
    source.copy(this.bytes, this.size, start, end);
    this.size = size;
  }

  dropFirst(count: number): void {
    if (count === this.size) return this.clear();
    this.bytes = this.bytes.subarray(count);
    this.size -= count;
  }

  clear(): void {
    this.bytes = NOTHING;
    this.size = 0;
  }
}
