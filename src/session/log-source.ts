import type { Logger } from "pino";
import type { Log } from "../api/log.js";
import { plainLine } from "../diagnostics/plain-line.js";
import { lazyPackage } from "./lazy.js";

const pino = lazyPackage<typeof import("pino")>("pino");

export const LOG_LEVELS = { debug: 20, info: 30, notice: 35, warn: 40, error: 50, silent: 100 };

type Method = keyof Log;
type PinoLogger = Logger<"notice">;

/** Makes log lines, on the loop or in a thread. */
export abstract class LogSource {
  private root: PinoLogger | undefined;
  private unfiltered: Log | undefined;

  constructor(
    /** One word that all threads share, so that a change of level reaches them at once. */
    readonly level: Int32Array,
  ) {}

  abstract write(line: string): void;

  /**
   * A log whose lines carry `fields`. pino is loaded only once there is a line to write.
   * @param always write whatever the level is.
   */
  child(fields: object, always = false): Log {
    let logger: PinoLogger | undefined;
    const method =
      (name: Method) =>
      (...args: unknown[]): void => {
        if (!always && LOG_LEVELS[name] < Atomics.load(this.level, 0)) return;
        logger ??= this.loadRoot()?.child(fields);
        if (logger) Reflect.apply(logger[name], logger, args);
        else this.write(plainLine(name, fields, args));
      };
    return {
      error: method("error"),
      warn: method("warn"),
      notice: method("notice"),
      info: method("info"),
      debug: method("debug"),
    };
  }

  /** Writes whatever the level is. */
  get logger(): Log {
    this.unfiltered ??= this.child({}, true);
    return this.unfiltered;
  }

  /** Nothing while pino cannot be loaded, as when descriptors have run out. */
  private loadRoot(): PinoLogger | undefined {
    try {
      this.root ??= pino()(
        {
          level: "debug",
          base: { pid: process.pid },
          customLevels: { notice: LOG_LEVELS.notice },
          formatters: { level: (level) => ({ level }) },
        },
        { write: (line) => this.write(line) },
      );
    } catch {}
    return this.root;
  }
}
