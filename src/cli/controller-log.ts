import { statSync } from "node:fs";
import type { ResolvedConfig } from "../config/resolved.js";
import { descriptorNamedBy, readable, ServerLog } from "../core/server-log.js";
import { Output } from "../diagnostics/output.js";
import { LOG_FD } from "./channels.js";
import { formatForTerminal } from "./fork.js";

/** One log for the controller's whole life, whose level and file follow the configuration through reloads. */
export class ControllerLog extends ServerLog {
  #target: ServerLog | undefined;

  constructor() {
    super({ level: "info", access: false });
    formatForTerminal(readable);
  }

  open({ log, limits }: ResolvedConfig, level = log.level): void {
    const target = new ServerLog(log);
    this.close();
    this.#target = target;
    this.setLevel(level);
    Output.limit = limits.maxLogBuffer;
  }

  override write(line: string): void {
    this.#target?.write(line);
    if (line.startsWith('{"level":"error"')) this.onError?.(line);
  }

  override close(): void {
    this.#target?.close();
  }
}

/** Workers append to a regular file themselves. In anything else, such as a named pipe, their lines could mix. */
export function workerLog(log: ResolvedConfig["log"]): ResolvedConfig["log"] {
  if (log.file === undefined) return log;
  const fd = descriptorNamedBy(log.file);
  const isDirect = fd === undefined ? !statSync(log.file, { throwIfNoEntry: false })?.isFIFO() : fd <= 2;
  return isDirect ? log : { ...log, file: `/dev/fd/${LOG_FD}` };
}
