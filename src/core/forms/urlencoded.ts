import type { FormLimits } from "./form-limits.js";
import { appendValue, percentDecode, type RawField, unsupported } from "./form-text.js";

const AMPERSAND = 0x26;
const EQUALS = 0x3d;
const PERCENT = 0x25;
/** Enough to tell a byte-order mark. */
const MARK_BYTES = 3;

/** Splits an `application/x-www-form-urlencoded` body into fields as it arrives, in time linear in each piece. */
export class UrlencodedReader {
  readonly fields: RawField[] = [];
  /** Set if a byte-order mark or UTF-16 settles the charset. The fields are then UTF-8. */
  isUnicode = false;
  private hasBegun = false;
  private utf16: InstanceType<typeof TextDecoder> | undefined;
  /** The start of a mark or of an escape, which the next piece completes. */
  private held: Buffer = Buffer.alloc(0);
  private field: (RawField & { name: string }) | undefined;
  private isInValue = false;

  /** @param encoding is the standard name of the declared charset. */
  constructor(
    private readonly limits: FormLimits,
    private readonly encoding: string | undefined,
  ) {}

  write(piece: Uint8Array, isLast = false): void {
    this.limits.addText(piece.length);
    let bytes: Buffer = Buffer.concat([this.held, this.toUtf8(piece)]);
    if (!this.hasBegun) {
      this.held = bytes;
      if (bytes.length < MARK_BYTES && !isLast) return;
      bytes = this.begin(bytes);
    }
    const cut = isLast ? -1 : bytes.indexOf(PERCENT, Math.max(0, bytes.length - 2));
    const end = cut === -1 ? bytes.length : cut;
    this.held = bytes.subarray(end);
    this.split(bytes.subarray(0, end));
  }

  end(): void {
    this.write(new Uint8Array(0), true);
  }

  private split(bytes: Buffer): void {
    for (let at = 0; at < bytes.length; ) {
      if (bytes[at] === AMPERSAND) {
        this.field = undefined;
        at++;
      } else {
        const found = bytes.indexOf(AMPERSAND, at);
        const end = found === -1 ? bytes.length : found;
        this.append(bytes.subarray(at, end));
        at = end;
      }
    }
  }

  /** Takes a run of one field's bytes. */
  private append(bytes: Buffer): void {
    if (!this.field) {
      this.limits.addField();
      this.field = { name: "", value: [] };
      this.fields.push(this.field);
      this.isInValue = false;
    }
    let value = bytes;
    if (!this.isInValue) {
      const equals = bytes.indexOf(EQUALS);
      this.field.name += percentDecode(equals === -1 ? bytes : bytes.subarray(0, equals), true).toString(
        "latin1",
      );
      this.limits.check("max_name_size", this.field.name.length);
      if (equals === -1) return;
      this.isInValue = true;
      value = bytes.subarray(equals + 1);
    }
    if (value.length > 0) appendValue(this.field, percentDecode(value, true));
  }

  /** A body that was saved by an editor may begin with a mark, and be UTF-16 throughout. */
  private begin(bytes: Buffer): Buffer {
    this.hasBegun = true;
    const start = bytes.toString("hex", 0, MARK_BYTES);
    let utf16 = start.startsWith("fffe") ? "utf-16le" : start.startsWith("feff") ? "utf-16be" : undefined;
    if (!utf16 && this.encoding?.startsWith("utf-16")) {
      if (!bytes.subarray(0, 2).includes(0))
        throw unsupported("The form declares UTF-16, but is ASCII with escapes");
      utf16 = bytes[0] === 0 ? "utf-16be" : "utf-16le";
    }
    this.isUnicode = utf16 !== undefined || start === "efbbbf";
    if (!utf16) return this.isUnicode ? bytes.subarray(MARK_BYTES) : bytes;
    this.utf16 = new TextDecoder(utf16);
    return Buffer.from(this.toUtf8(bytes));
  }

  private toUtf8(bytes: Uint8Array): Uint8Array {
    return this.utf16 ? Buffer.from(this.utf16.decode(bytes, { stream: true })) : bytes;
  }
}
