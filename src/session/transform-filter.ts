import type { Transform } from "node:stream";
import { checkFunction } from "../api/arguments.js";
import { LSI_CBFI_EOF, LSI_CBFI_FLUSH, LSI_CBFO_BUFFERED, LSI_ERROR } from "../api/constants.js";
import { HeddleError } from "../api/errors.js";
import type { FilterParam } from "../api/hooks.js";
import type { L4Session, LoopSession } from "../api/session.js";

/** What the engine's `param` has beyond the public type. One such object serves a filter for a whole stream. */
export interface StageParam extends FilterParam<unknown, unknown> {
  readonly isInput: boolean;
  /** Has the engine call the filter again. */
  wake(): void;
  onDispose: (() => void) | undefined;
}

// In a module with no config_parser, TypeScript cannot infer `Session`, so the result fits an L4 point regardless.
type Filter<Config, Session> = (param: FilterParam<Config, Session>) => number;

const READ_BYTES = 64 * 1024;
/** The codes with which zlib and brotli refuse their input. */
const UNDECODABLE = /^(?:Z_(?:DATA|BUF)_ERROR|Z_NEED_DICT|ERR__ERROR_FORMAT_)/;
const transformers = new WeakSet<object>();

/** Whether a callback came from `transformFilter`, which implies `LSI_FLAG_TRANSFORM`. */
export const isTransformFilter = (callback: object): boolean => transformers.has(callback);

/**
 * Makes a filter callback, for any of the five filter points, from a factory of Node `Transform` streams.
 * `make` is called once for each body or connection; if it gives nothing the data passes unchanged.
 *
 * @example
 * serverhook: [{ index: LSI_HKPT_RECV_REQ_BODY, cb: transformFilter(() => createGunzip()) }]
 */
export function transformFilter<Config = unknown, Session extends L4Session<Config> = LoopSession<Config>>(
  make: (param: FilterParam<Config, Session>) => Transform | undefined,
): Filter<Config, Session> & Filter<Config, L4Session<Config>> {
  checkFunction("transformFilter's argument", make);
  const drivers = new WeakMap<object, Driver | undefined>();
  const callback = (given: FilterParam<Config, unknown>): number => {
    const param = given as StageParam;
    if (!drivers.has(param)) {
      const transform = make(given as FilterParam<Config, Session>);
      drivers.set(param, transform && new Driver(transform, param));
    }
    const driver = drivers.get(param);
    if (driver) return param.isInput ? driver.read() : driver.write();
    return param.isInput ? param.stream_read_next(param.ptr1) : param.stream_write_next(param.ptr1);
  };
  transformers.add(callback);
  return callback;
}

/** Drives an asynchronous stream from the engine's synchronous calls. */
class Driver {
  /** Taken from the stream, and not yet passed on. */
  private output: Uint8Array | undefined;
  private unflushed = false;
  /** zlib's flush is a write of no bytes, so `writableLength` does not show it. */
  private flushesPending = 0;
  private readonly wake = (): void => this.param.wake();

  constructor(
    private readonly stream: Transform & { flush?(done: () => void): void },
    private readonly param: StageParam,
  ) {
    for (const event of ["readable", "end", "error", "close"]) stream.on(event, this.wake);
    param.onDispose = () => stream.destroy();
  }

  write(): number {
    const { param, stream } = this;
    for (let output = this.nextOutput(); output; output = this.nextOutput()) {
      const taken = param.stream_write_next(output);
      if (taken < 0) return LSI_ERROR;
      this.advance(output, taken);
      if (taken === 0) break;
    }
    const consumed = this.output || stream.writableLength > 0 ? 0 : param.len1;
    if (consumed > 0) this.feed(Buffer.from(param.ptr1));
    if (consumed === param.len1 && !stream.writableEnded) {
      if (param.flag_in & LSI_CBFI_EOF) stream.end();
      else if (param.flag_in & LSI_CBFI_FLUSH) this.flush();
    }
    this.reportHeldData();
    return consumed;
  }

  read(): number {
    const { param, stream } = this;
    if (!this.nextOutput() && stream.writableLength === 0 && !stream.writableEnded) {
      const count = param.stream_read_next(param.ptr1.subarray(0, READ_BYTES));
      if (count < 0) return LSI_ERROR;
      if (count > 0) this.feed(Buffer.from(param.ptr1.subarray(0, count)));
      else if (param.flag_in & LSI_CBFI_EOF) stream.end();
    }
    const output = this.nextOutput();
    const count = Math.min(output?.length ?? 0, param.len1);
    if (output) {
      param.ptr1.set(output.subarray(0, count));
      this.advance(output, count);
    }
    this.reportHeldData();
    return count;
  }

  private feed(bytes: Uint8Array): void {
    this.unflushed = true;
    // A stream may end before its input does, as gunzip does at trailing padding.
    if (!this.stream.readableEnded) this.stream.write(bytes, this.wake);
  }

  private flush(): void {
    if (!this.unflushed || !this.stream.flush || this.stream.readableEnded) return;
    this.unflushed = false;
    this.flushesPending++;
    this.stream.flush(() => {
      this.flushesPending--;
      this.wake();
    });
  }

  private failure(cause: NodeJS.ErrnoException): Error {
    if (!this.param.isInput || !UNDECODABLE.test(`${cause.code}`)) return cause;
    const message = `What the client sent cannot be decompressed: ${cause.message}`;
    return new HeddleError("HEDDLE_BODY_MALFORMED", message, { cause });
  }

  private nextOutput(): Uint8Array | undefined {
    const { stream } = this;
    if (stream.errored) throw this.failure(stream.errored);
    if (stream.destroyed && !stream.readableEnded)
      throw new Error("The Transform was destroyed before its end");
    if (this.output) return this.output;
    const chunk: string | Uint8Array | null = stream.read();
    this.output = typeof chunk === "string" ? Buffer.from(chunk) : (chunk ?? undefined);
    return this.output;
  }

  private advance(output: Uint8Array, count: number): void {
    this.output = count < output.length ? output.subarray(count) : undefined;
  }

  private reportHeldData(): void {
    const { stream } = this;
    const working =
      stream.writableEnded ||
      this.flushesPending > 0 ||
      stream.writableLength > 0 ||
      stream.readableLength > 0;
    if (this.output || (working && !stream.readableEnded)) this.param.flag_out |= LSI_CBFO_BUFFERED;
  }
}
