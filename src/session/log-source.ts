import type { Logger } from "pino";
import type { Log } from "../api/log.js";
import { lazyPackage } from "./lazy.js";

const pino = lazyPackage<typeof import("pino")>("pino");

export const LOG_LEVELS = { debug: 20, info: 30, notice: 35, warn: 40, error: 50, silent: 100 };

type Method = keyof Log;
type PinoLogger = Logger<"notice">;

/** Makes log lines, on the loop or in a thread. */
export abstract class LogSource {
  private root: PinoLogger | undefined;

  constructor(
    /** One word that all threads share, so that a change of level reaches them at once. */
    readonly level: Int32Array,
  ) {}

  abstract write(line: string): void;

  /** A log whose lines carry `fields`. pino is loaded only once there is a line to write. */
  child(fields: object): Log {
    let logger: PinoLogger | undefined;
    const method =
      (name: Method) =>
      (...args: unknown[]): void => {
        if (LOG_LEVELS[name] < Atomics.load(this.level, 0)) return;
        logger ??= this.logger.child(fields);
        Reflect.apply(logger[name], logger, args);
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
  get logger(): PinoLogger {
    this.root ??= pino()(
      {
        level: "debug",
        base: { pid: process.pid },
        customLevels: { notice: LOG_LEVELS.notice },
        formatters: { level: (level) => ({ level }) },
      },
      { write: (line) => this.write(line) },
    );
    return this.root;
  }
}
