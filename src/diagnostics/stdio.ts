// The process's standard output and error, as outputs that neither block nor grow.
import { fstatSync, writeSync } from "node:fs";
import { lossLine, Output, type Sink } from "./output.js";

export type StdioName = "stdout" | "stderr";

/** At exit, how long a reader may take nothing before what waits for it is given up, and how long it has in all. */
const EXIT_STALL_MS = 3000;
const EXIT_MS = 10_000;

const standard: { [Name in StdioName]?: Output } = {};
const open = new Set<Output>();
/** Outputs that go through a stream, which cannot be written once the event loop has ended. */
const asynchronous = new Map<Output, NodeJS.WriteStream>();

export function stdio(name: StdioName): Output {
  standard[name] ??= streamOutput(process[name]);
  return standard[name];
}

/** An output on a descriptor that is a file or in non-blocking mode. */
export function descriptorOutput(fd: number, fallback?: () => Output): Output {
  return track(new Output(descriptorSink(fd), fallback));
}

/** Calls `close` once nothing waits in the output. */
export function closeOutput(output: Output, close: () => void): void {
  if (output.waiting > 0) return void setTimeout(closeOutput, 100, output, close).unref();
  finish([output]);
  open.delete(output);
  close();
}

/**
 * Sends all that is written to `process.stdout` and `process.stderr` through outputs. Only for a process that is ours.
 * @param fallbacks descriptors to use once a stream fails.
 */
export function takeOverStdio(fallbacks?: Record<StdioName, number>): void {
  for (const name of ["stdout", "stderr"] as const) {
    const stream = process[name];
    const write = descriptorSink(stream.fd);
    // Node makes a terminal blocking, and so does the start of any child process to a pipe that it inherits.
    const handle = (stream as { _handle?: { setBlocking?(on: boolean): void } })._handle;
    const sink: Sink = (data) => {
      if (process.platform !== "win32") handle?.setBlocking?.(false);
      return write(data);
    };
    let second: Output | undefined;
    const fallback = fallbacks && (() => (second ??= descriptorOutput(fallbacks[name])));
    // Two queues for one pipe would cut into each other's lines.
    const output =
      name === "stderr" && isSameFile(1, 2) ? stdio("stdout") : track(new Output(sink, fallback));
    standard[name] = output;
    replaceWrite(stream, (data) => output.write(data));
  }
}

/** Hands everything that is written to a stream to `write` instead. */
export function replaceWrite(stream: NodeJS.WriteStream, write: (data: string | Uint8Array) => void): void {
  stream.write = (data: string | Uint8Array, ...rest: unknown[]): boolean => {
    write(
      typeof data === "string" && typeof rest[0] === "string" ? Buffer.from(data, rest[0] as never) : data,
    );
    const done = rest.at(-1);
    if (typeof done === "function") process.nextTick(done);
    return true;
  };
}

function descriptorSink(fd: number): Sink {
  return (data) => {
    try {
      return writeSync(fd, data as string);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === "EAGAIN") return 0;
      throw error;
    }
  };
}

/** In somebody else's program, lines take the same way as that program's own. */
function streamOutput(stream: NodeJS.WriteStream): Output {
  const output: Output = new Output((lent) => {
    if (stream.writableLength > 0) return 0;
    const data = typeof lent === "string" ? lent : Buffer.from(lent);
    stream.write(data, (error) => {
      if (!error) return;
      // The error event that follows would end the process.
      stream.off("error", ignore).on("error", ignore);
      output.drop(data);
    });
    return Buffer.byteLength(data);
  });
  asynchronous.set(output, stream);
  return track(output);
}

function track(output: Output): Output {
  if (open.size === 0) process.off("exit", finishAll).on("exit", finishAll);
  open.add(output);
  return output;
}

function finishAll(): void {
  finish([...open]);
}

/** Waits for readers that still read, and reports what they did not get. */
function finish(outputs: Output[]): void {
  const waiting = (): number => outputs.reduce((sum, it) => sum + (asynchronous.has(it) ? 0 : it.waiting), 0);
  const pause = new Int32Array(new SharedArrayBuffer(4));
  const start = performance.now();
  for (let moved = start, now = start; now - moved < EXIT_STALL_MS && now - start < EXIT_MS; ) {
    const before = waiting();
    for (const output of outputs) if (output.waiting > 0) output.flush();
    if (waiting() === 0) break;
    Atomics.wait(pause, 0, 0, 2);
    now = performance.now();
    if (waiting() < before) moved = now;
  }
  let lost = 0;
  for (const output of outputs) {
    output.abandon();
    lost += output.lost + (asynchronous.get(output)?.writableLength ? 1 : 0);
    output.lost = 0;
  }
  if (lost === 0) return;
  const stderr = stdio("stderr");
  if (!asynchronous.get(stderr)?.writableLength) return stderr.write(lossLine(lost));
  try {
    // It would wait behind what the stream holds, which is never written.
    writeSync(2, `\n${lossLine(lost)}`);
  } catch {}
}

function isSameFile(one: number, other: number): boolean {
  const [a, b] = [fstatSync(one), fstatSync(other)];
  return a.ino !== 0 && a.ino === b.ino && a.dev === b.dev;
}

function ignore(): void {}
