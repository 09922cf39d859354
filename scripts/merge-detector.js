// The race detector is some sixty files, and `heddle race` loads it in every thread of every schedule. So each of
// its two entries for threads is replaced by one file that holds all that it imports.
import { readFileSync } from "node:fs";
import { posix, resolve } from "node:path";
import { rolldown } from "rolldown";

/** By entry: what is merged into it. A pool thread must share the engine's files with the engine. */
const ENTRIES = { "race/thread.js": /^race\//, "race/program/preload.js": /^/ };

const read = (file) => readFileSync(resolve("dist", file), "utf8");

async function merge(entry, merged) {
  const fromEntry = (file) => `./${posix.relative(posix.dirname(entry), file)}`;
  const files = {
    name: "detector-files",
    resolveId(specifier, importer) {
      if (!importer) return specifier;
      if (!specifier.startsWith(".")) return { id: specifier, external: true };
      const file = posix.join(posix.dirname(importer), specifier);
      return merged.test(file) ? file : { id: fromEntry(file), external: true };
    },
    load: (file) => ({
      code: read(file).replaceAll("import.meta.url", `new URL("${fromEntry(file)}", import.meta.url).href`),
      map: { ...JSON.parse(read(`${file}.map`)), sources: [resolve("src", file.replace(/js$/, "ts"))] },
    }),
  };
  const build = await rolldown({
    input: entry,
    plugins: [files],
    platform: "neutral",
    makeAbsoluteExternalsRelative: false,
  });
  await build.write({ file: resolve("dist", entry), sourcemap: true, sourcemapExcludeSources: true });
  await build.close();
}

/** Call it before `mergeFiles`, which leaves only re-exports in the place of the engine's files. */
export async function mergeDetector() {
  for (const [entry, merged] of Object.entries(ENTRIES)) await merge(entry, merged);
}
