import { closeSync, mkdirSync, openSync, writeSync } from "node:fs";
import { dirname } from "node:path";
import { HeddleError, messageOf } from "../api/errors.js";
import type { Log } from "../api/log.js";
import type { LogLevel, ResolvedConfig } from "../config/resolved.js";
import { lazyPackage } from "../session/lazy.js";
import { LOG_LEVELS, LogSource } from "../session/log-source.js";

const pinoPretty = lazyPackage<typeof import("pino-pretty")>("pino-pretty");

// biome-ignore lint/suspicious/noControlCharactersInRegex: these are what could steer a terminal
const TERMINAL_CONTROLS = /[\x00-\x1f\x7f-\x9f]/g;

/** Where a process's log lines end up: a file, or standard output. */
export class ServerLog extends LogSource {
  /** The engine's own log. */
  readonly log: Log = this.child({});
  private fd: number | undefined;
  private prettify: ((line: string) => string) | undefined;

  constructor(config: ResolvedConfig["log"]) {
    super(new Int32Array(new SharedArrayBuffer(4)));
    this.setLevel(config.level);
    if (config.file) this.fd = openLogFile(config.file);
  }

  setLevel(level: LogLevel): void {
    Atomics.store(this.level, 0, LOG_LEVELS[level]);
  }

  write(line: string): void {
    if (this.fd === undefined) {
      process.stdout.write(process.stdout.isTTY ? this.readable(line) : line);
      return;
    }
    try {
      writeSync(this.fd, line);
    } catch {
      // A full disk must not take the server down, nor lose the line.
      process.stderr.write(line);
    }
  }

  close(): void {
    if (this.fd !== undefined) closeSync(this.fd);
    this.fd = undefined;
  }

  private readable(line: string): string {
    if (!line.startsWith('{"level"')) return line;
    this.prettify ??= pinoPretty().prettyFactory({
      customLevels: LOG_LEVELS,
      customColors: "error:red,warn:yellow,notice:cyan,info:green,debug:gray",
      translateTime: "SYS:HH:MM:ss.l",
      ignore: "pid",
      singleLine: true,
      // Further lines are indented, so that text from a request cannot pose as a log line of its own.
      messageFormat: (record) =>
        `${record.msg ?? ""}`.replace(TERMINAL_CONTROLS, (c) => (c === "\n" ? "\n    " : encodeURI(c))),
    });
    return this.prettify(line);
  }
}

function openLogFile(path: string): number {
  try {
    mkdirSync(dirname(path), { recursive: true });
    return openSync(path, "a");
  } catch (cause) {
    throw new HeddleError("HEDDLE_INVALID_CONFIG", `Cannot open log.file: ${messageOf(cause)}`, { cause });
  }
}
