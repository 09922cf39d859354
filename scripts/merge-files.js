// Node spends more of a start finding and linking a few hundred small files than running them. So the files
// that a start loads are merged into dist/merged/, and each leaves a file in its place that re-exports it.
import { readFileSync } from "node:fs";
import { posix, resolve } from "node:path";
import { init, parse } from "es-module-lexer";
import { rolldown } from "rolldown";

/** Files that the same ones of these import are merged, so that none loads more code than it needs. */
const STARTS = {
  api: "index.js",
  cli: "cli/main.js",
  serve: "cli/serve.js",
  controller: "cli/controller.js",
  worker: "cli/worker.js",
  engine: "server.js",
  thread: "mt/thread/main.js",
  hooks: "loader/hooks-thread.js",
};
/** Node runs these by name, and they act as they load. */
const PROGRAMS = [STARTS.cli, STARTS.worker];

const read = (file) => readFileSync(resolve("dist", file), "utf8");
const beside = (file, specifier) => posix.join(posix.dirname(file), specifier);

/** A file and all that it imports statically. */
function graphOf(file, found = new Set()) {
  if (found.has(file)) return found;
  found.add(file);
  for (const { type, specifier } of parse(read(file))[0]) {
    if (type !== "dynamic" && specifier?.startsWith(".")) graphOf(beside(file, specifier), found);
  }
  return found;
}

/** By file: the starts that load it. */
function planMerges() {
  const plan = new Map();
  for (const [start, entry] of Object.entries(STARTS)) {
    for (const file of graphOf(entry))
      if (!PROGRAMS.includes(file)) plan.set(file, [...(plan.get(file) ?? []), start]);
  }
  return plan;
}

/** Gives rolldown the planned files, each written as if it lay in dist/merged/ already. */
const plannedFiles = (plan) => ({
  name: "planned-files",
  resolveId(specifier, importer) {
    if (!importer) return specifier;
    if (!specifier.startsWith(".")) return { id: specifier, external: true };
    const file = beside(importer, specifier);
    return plan.has(file) ? file : { id: `../${file}`, external: true };
  },
  load: (file) => ({
    code: read(file).replaceAll("import.meta.url", `new URL("../${file}", import.meta.url).href`),
    map: { ...JSON.parse(read(`${file}.map`)), sources: [resolve("src", file.replace(/js$/, "ts"))] },
  }),
});

export async function mergeFiles() {
  await init();
  const plan = planMerges();
  const mergedName = (file) => plan.get(file)?.join("-");
  // A group takes its files' imports along, so those that more starts share must choose first.
  const groups = [...new Set([...plan.keys()].map(mergedName))].map((name) => ({
    name,
    test: (file) => mergedName(file) === name,
    priority: name.split("-").length,
  }));
  const build = await rolldown({
    input: Object.fromEntries([...plan.keys()].map((file) => [file.replace(/\.js$/, ""), file])),
    plugins: [plannedFiles(plan)],
    platform: "neutral",
    treeshake: false,
    preserveEntrySignatures: "strict",
    makeAbsoluteExternalsRelative: false,
  });
  await build.write({
    dir: "dist",
    chunkFileNames: "merged/[name].js",
    codeSplitting: { groups },
    minifyInternalExports: false,
    comments: { jsdoc: false },
    sourcemap: true,
    // The package holds src/, and every thread would keep its own copy of the text.
    sourcemapExcludeSources: true,
  });
  await build.close();
}
