import { writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { resolve } from "node:path";
import { messageOf } from "../api/errors.js";
import type { RaceReport } from "../race/reports/report.js";
import { CommandError } from "./exit-codes.js";
import type { KeyedReport } from "./messages.js";

const require = createRequire(import.meta.url);
const writeJson = (file: string, value: unknown) =>
  writeFileSync(file, `${JSON.stringify(value, null, 2)}\n`);

export interface RaceLogOptions {
  raceReport?: string;
  sarif?: string;
}

/** A run's race reports, each once however many workers met it, and the files that they are written to. */
export class RaceLog {
  readonly #reports = new Map<string, RaceReport>();
  readonly #files: RaceLogOptions;

  /** Writes the files at once, so that a wrong path fails the start and no earlier run's reports remain. */
  constructor({ raceReport, sarif }: RaceLogOptions) {
    this.#files = { raceReport: raceReport && resolve(raceReport), sarif: sarif && resolve(sarif) };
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
    const { raceReport, sarif } = this.#files;
    try {
      if (raceReport !== undefined) writeJson(raceReport, this.reports);
      if (sarif !== undefined) {
        // A server that writes no SARIF loads nothing of the detector.
        const { toSarif }: typeof import("../race/reports/sarif.js") = require("../race/reports/sarif.js");
        writeJson(sarif, toSarif(this.reports, process.cwd(), require("../../package.json").version));
      }
    } catch (error) {
      throw new CommandError(`Cannot write the race report: ${messageOf(error)}`);
    }
  }
}
