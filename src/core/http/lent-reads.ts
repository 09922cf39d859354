// Reads all sockets into one buffer, where a stream would allocate for each read. Node's `onread` option does that,
// but is documented only for sockets that connect. So this checks what Node does, and otherwise uses the stream.
import { Socket } from "node:net";
import type { Readable } from "node:stream";

export const READ_BYTES = 64 * 1024;

interface Handle {
  /** -1 on Windows. */
  fd?: number;
  useUserBuffer?(buffer: Uint8Array): void;
}

type Internals = Record<symbol, unknown> & { _handle?: Handle | null };

/** The buffer, and the keys under which a socket keeps its `onread` option. */
let shared: { buffer: Buffer; bufferKey: symbol; callbackKey: symbol } | false | undefined;

function learnOnread(): typeof shared {
  const buffer = Buffer.allocUnsafeSlow(READ_BYTES);
  const callback = (): boolean => true;
  let given: Uint8Array | undefined;
  const handle: Handle = { useUserBuffer: (used) => (given = used) };
  try {
    const options = { handle, manualStart: true, onread: { buffer, callback } };
    const probe = new Socket(options as object) as unknown as Internals;
    const keyOf = (value: unknown) => Object.getOwnPropertySymbols(probe).find((key) => probe[key] === value);
    const [bufferKey, callbackKey] = [keyOf(buffer), keyOf(callback)];
    return given === buffer && bufferKey && callbackKey ? { buffer, bufferKey, callbackKey } : false;
  } catch {
    return false;
  }
}

/** Only a plain socket's: TLS and L4 filters have work to do on the bytes, and what a stream holds must come first. */
export function handleOf(stream: Readable): Handle | null | undefined {
  const isPlain = Object.getPrototypeOf(stream) === Socket.prototype && stream.readableLength === 0;
  return isPlain ? (stream as unknown as Internals)._handle : undefined;
}

/** Starts reading. The bytes are valid only until `onBytes` returns. */
export function readLent(stream: Readable, onBytes: (bytes: Buffer, length: number) => void): void {
  const handle = handleOf(stream);
  if (typeof handle?.useUserBuffer === "function") {
    shared ??= learnOnread();
    if (shared) {
      const { buffer, bufferKey, callbackKey } = shared;
      const socket = stream as unknown as Internals;
      socket[bufferKey] = buffer;
      socket[callbackKey] = (length: number): void => void onBytes(buffer, length);
      handle.useUserBuffer(buffer);
    }
  }
  stream.on("data", (bytes: Buffer) => onBytes(bytes, bytes.length));
}
