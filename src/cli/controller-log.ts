import type { ResolvedConfig } from "../config/resolved.js";
import { ServerLog } from "../core/server-log.js";

/** One log for the controller's whole life, whose level and file follow the configuration through reloads. */
export class ControllerLog extends ServerLog {
  #target: ServerLog | undefined;

  constructor() {
    super({ level: "info", access: false });
  }

  open(settings: ResolvedConfig["log"]): void {
    const target = new ServerLog(settings);
    this.close();
    this.#target = target;
    this.setLevel(settings.level);
  }

  override write(line: string): void {
    this.#target?.write(line);
  }

  override close(): void {
    this.#target?.close();
  }
}
