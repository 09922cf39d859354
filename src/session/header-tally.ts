/** ": " and CRLF. */
export const LINE_OVERHEAD = 4;

/** The names and size of a long list of headers, so that adding one more need not go through all the others. */
export class HeaderTally {
  bytes = 0;
  /** By lower-case name: where its first line is. */
  readonly firstLines = new Map<string, number>();
  private counted = 0;

  /** It holds while `lines` is only added to. Whoever changes a value corrects `bytes`. */
  constructor(readonly lines: readonly string[]) {}

  catchUp(): this {
    const { lines, firstLines } = this;
    for (; this.counted < lines.length; this.counted += 2) {
      const name = lines[this.counted].toLowerCase();
      this.bytes += name.length + lines[this.counted + 1].length + LINE_OVERHEAD;
      if (!firstLines.has(name)) firstLines.set(name, this.counted);
    }
    return this;
  }
}
