import { closeSync, constants, mkdirSync, openSync } from "node:fs";
import { dirname } from "node:path";
import { HeddleError, messageOf } from "../api/errors.js";
import type { Log } from "../api/log.js";
import type { LogLevel, ResolvedConfig } from "../config/resolved.js";
import type { Output } from "../diagnostics/output.js";
import { isLogLine } from "../diagnostics/plain-line.js";
import { closeOutput, descriptorOutput, stdio } from "../diagnostics/stdio.js";
import { lazyPackage } from "../session/lazy.js";
import { LOG_LEVELS, LogSource } from "../session/log-source.js";

const pinoPretty = lazyPackage<typeof import("pino-pretty")>("pino-pretty");

// biome-ignore lint/suspicious/noControlCharactersInRegex: these are what could steer a terminal
const TERMINAL_CONTROLS = /[\x00-\x1f\x7f-\x9f]/g;

let prettify: ((line: string) => string) | undefined;

/** Where a process's log lines end up: a file, or standard output. */
export class ServerLog extends LogSource {
  /** The engine's own log. */
  readonly log: Log = this.child({});
  /** Sees each line that is logged at the error level, from the loop or a thread. */
  onError: ((line: string) => void) | undefined;
  private readonly stream: "stdout" | "stderr";
  private file: { output: Output; close(): void } | undefined;

  constructor({ level, file }: ResolvedConfig["log"]) {
    super(new Int32Array(new SharedArrayBuffer(4)));
    this.setLevel(level);
    const fd = file === undefined ? 1 : descriptorNamedBy(file);
    this.stream = fd === 2 ? "stderr" : "stdout";
    if (fd !== 1 && fd !== 2) this.file = openLogFile(file as string, fd);
  }

  setLevel(level: LogLevel): void {
    Atomics.store(this.level, 0, LOG_LEVELS[level]);
  }

  write(line: string): void {
    if (this.onError && line.startsWith('{"level":"error"')) this.onError(line);
    if (this.file) this.file.output.write(line);
    else stdio(this.stream).write(process[this.stream].isTTY ? readable(line) : line);
  }

  close(): void {
    this.file?.close();
    this.file = undefined;
  }
}

/** A log line as a terminal shows it. Other text stays as it is. */
export function readable(line: string): string {
  if (!isLogLine(line)) return line;
  try {
    prettify ??= pinoPretty().prettyFactory({
      customLevels: LOG_LEVELS,
      customColors: "error:red,warn:yellow,notice:cyan,info:green,debug:gray",
      translateTime: "SYS:HH:MM:ss.l",
      ignore: "pid",
      singleLine: true,
      // Further lines are indented, so that text from a request cannot pose as a log line of its own.
      messageFormat: (record) =>
        `${record.msg ?? ""}`.replace(TERMINAL_CONTROLS, (c) => (c === "\n" ? "\n    " : encodeURI(c))),
    });
    return prettify(line);
  } catch {
    // With no descriptor free, the formatter cannot be loaded.
    return line;
  }
}

/** Such a name cannot be opened if it stands for a socket, as standard output is under systemd and in a worker. */
export function descriptorNamedBy(path: string): number | undefined {
  const [, number] = /^\/(?:dev|proc\/self)\/fd\/(\d+)$/.exec(path) ?? [];
  return number ? Number(number) : { "/dev/stdout": 1, "/dev/stderr": 2 }[path];
}

function openLogFile(path: string, inherited?: number): { output: Output; close(): void } {
  const { O_WRONLY, O_APPEND, O_CREAT, O_NONBLOCK = 0 } = constants;
  try {
    if (inherited === undefined) mkdirSync(dirname(path), { recursive: true });
    // A named pipe must block neither the open nor a write.
    const fd = inherited ?? openSync(path, O_WRONLY | O_APPEND | O_CREAT | O_NONBLOCK);
    const output = descriptorOutput(fd, () => stdio("stderr"));
    return { output, close: () => closeOutput(output, () => inherited ?? closeSync(fd)) };
  } catch (cause) {
    const why =
      (cause as NodeJS.ErrnoException).code === "ENXIO" ? `nothing reads ${path}` : messageOf(cause);
    throw new HeddleError("HEDDLE_INVALID_CONFIG", `Cannot open log.file: ${why}`, { cause });
  }
}
