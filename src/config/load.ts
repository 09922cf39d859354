import { readdirSync } from "node:fs";
import { extname, join, resolve } from "node:path";
import { realFile } from "../files/load-error.js";
import { isFile } from "../files/paths.js";
import { readText } from "../files/read-text.js";
import { type CompiledModules, compileModules } from "../loader/compile.js";
import { importCompiled } from "../loader/import-compiled.js";
import type { FailedSources } from "../loader/load-error.js";
import { translate } from "../typescript/translate.js";
import { configError } from "./config-error.js";
import type { Config } from "./types.js";

const EXTENSIONS = [".ts", ".mts", ".js", ".mjs", ".json"];

/** The `heddle.config.*` in a folder, if there is one. */
export function findConfigFile(folder: string): string | undefined {
  // In any case, as on the systems where such a file may have been saved.
  const names = readdirSync(folder);
  const found = EXTENSIONS.flatMap((extension) =>
    names.filter((name) => name.toLowerCase() === `heddle.config${extension}`),
  )
    .map((name) => join(folder, name))
    .filter(isFile);
  if (found.length > 1)
    throw configError(found[0], "", `${found[1]} is there too. Remove one, or choose with --config.`);
  return found[0];
}

/** Reads a configuration file afresh. The result is unchecked until `resolveConfig` has seen it. */
export async function loadConfigFile(path: string): Promise<{ input: Config; sources: string[] }> {
  const file = resolve(path);
  if (!EXTENSIONS.includes(extname(file).toLowerCase())) {
    throw configError(file, "", `the file's name must end in one of ${EXTENSIONS.join(" ")}`);
  }
  let compiled: CompiledModules | undefined;
  const sources = (): string[] => [...new Set([file, ...(compiled?.sources ?? [])])];
  try {
    const text = readChecked(file);
    if (/\.json$/i.test(file)) return { input: JSON.parse(text), sources: sources() };
    compiled = await compileModules([file]);
    const input = await (await importCompiled(compiled.urls[0], file)).default;
    if (input === undefined) {
      throw configError(file, "", "it has no default export. Write: export default defineConfig({ ... })");
    }
    return { input: input as Config, sources: sources() };
  } catch (error) {
    if (error instanceof Error) (error as FailedSources).sources = sources();
    throw error;
  } finally {
    compiled?.dispose();
  }
}

/** The file's text, unless it has a syntax error or a key twice. The later of the two would win in silence. */
function readChecked(file: string): string {
  const text = readText(realFile(file));
  const repeated = translate(file, text).warnings.find(({ id }) => id === "duplicate-object-key");
  if (repeated) throw configError(`${file}:${repeated.position}`, "", repeated.text);
  return text.text;
}
