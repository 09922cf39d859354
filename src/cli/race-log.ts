import { writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { messageOf } from "../api/errors.js";
import type { RaceReport } from "../race/reports/report.js";
import { CommandError } from "./exit-codes.js";
import type { KeyedReport } from "./messages.js";

/** A run's race reports, each once however many workers met it, and the file that `--race-report` names. */
export class RaceLog {
  readonly #reports = new Map<string, RaceReport>();
  readonly #file: string | undefined;

  /** Writes the file at once, so that a wrong path fails the start and no earlier run's reports remain. */
  constructor(file: string | undefined) {
    this.#file = file === undefined ? undefined : resolve(file);
    this.save();
  }

  get count(): number {
    return this.#reports.size;
  }

  get reports(): RaceReport[] {
    return [...this.#reports.values()];
  }

  add(reports: KeyedReport[]): void {
    for (const [key, report] of reports) if (!this.#reports.has(key)) this.#reports.set(key, report);
  }

  save(): void {
    if (this.#file === undefined) return;
    try {
      writeFileSync(this.#file, `${JSON.stringify(this.reports, null, 2)}\n`);
    } catch (error) {
      throw new CommandError(`Cannot write the race report: ${messageOf(error)}`);
    }
  }
}
