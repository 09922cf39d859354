import { fileURLToPath } from "node:url";
import { Worker } from "node:worker_threads";
import { shareWithThreads } from "../../loader/compile.js";
import { TAG } from "../../loader/import-hooks.js";
import { findLoad, type Load, record } from "../../loader/loads.js";
import type { AppKind } from "../common/app-kinds.js";

export interface TrialReport {
  kind?: AppKind;
  problem?: string;
  load: Pick<Load, "sources" | "links" | "watched" | "flags">;
}

/**
 * Imports a file in a thread of its own, to learn whether it is an app. Returns nothing for a module, or if
 * the import fails: the caller then imports the file itself, and has the error at first hand.
 */
export async function tryInThread(url: string) {
  const load = findLoad(({ id }) => id === TAG.exec(url)?.[1]);
  // Rewritten code needs the race detector's runtime, which that thread would lack.
  if (!load || load.rewriter) return undefined;
  const worker = new Worker(new URL("./trial-thread.js", import.meta.url), { argv: [fileURLToPath(url)] });
  const report = await new Promise<TrialReport | undefined>((resolve) => {
    worker.on("message", (message) => message?.heddleTrial && resolve(message.heddleTrial));
    worker.on("error", () => {}).on("exit", () => resolve(undefined));
  });
  void worker.terminate();
  if (!report?.kind && !report?.problem) return undefined;

  // Threads run the sources as they were now, and --watch follows them.
  for (const table of ["sources", "links", "watched"] as const) {
    for (const [key, value] of report.load[table]) if (!load[table].has(key)) record(load, table, key, value);
  }
  if (report.load.flags.get("hooked")) record(load, "flags", "hooked", true);
  shareWithThreads(load);
  return { kind: report.kind, problem: report.problem, files: [...load.watched.keys()] };
}
