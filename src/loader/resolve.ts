// What `import` and `require` both add to Node's resolution.
import { fileURLToPath } from "node:url";
import { isInstalled, isPath } from "../files/paths.js";
import { candidates, isTyped } from "../typescript/project.js";
import { findLoad, type Load, projectOf, record, watch } from "./loads.js";

export const ENGINE = fileURLToPath(new URL("../", import.meta.url));
export const ENGINE_EXPORTS = new Map([
  ["heddle", `${ENGINE}index.js`],
  ["heddle/testing", `${ENGINE}testing.js`],
  ["heddle/package.json", fileURLToPath(new URL("../../package.json", import.meta.url))],
]);

/** The load for an importer that none has reached, such as one made by `createRequire`. */
export const openLoadFor = (importer: string): Load | undefined =>
  isInstalled(importer) ? undefined : findLoad(({ flags }) => flags.get("open"));

/** The file that TypeScript would take, where that comes before Node's choice. */
export const findFirst = (load: Load, specifier: string, importer: string): string | undefined =>
  isTyped(importer) && !ENGINE_EXPORTS.has(specifier) ? projectOf(load).find(specifier, importer) : undefined;

/** The user's import that Node could not resolve gets a second try. Throws Node's error if that fails too. */
export function findMissing(load: Load, specifier: string, importer: string, error: unknown): string {
  const known = load.sources.has(specifier) ? specifier : load.links.get(`${importer}\0${specifier}`);
  if (known) return known;
  if (!load.reached.get(importer)?.own) throw error;
  const { code, message } = error as NodeJS.ErrnoException;
  const sought = /^(?:Cannot find \w+|Directory import) '(.+?)'(?:[ .\n]|$)/.exec(message)?.[1] ?? specifier;
  const project = projectOf(load);
  const found = project.find(specifier, importer) ?? project.find(sought, importer);
  if (found) return found;
  if (!code?.endsWith("MODULE_NOT_FOUND")) throw error;
  for (const path of project.pathsOf(specifier, importer).flatMap(candidates)) watch(load, path);
  const why = isPath(sought) ? "but there is no such file" : "which is not installed";
  const explanation = `Cannot load ${importer}: it imports "${specifier}", ${why}`;
  throw Object.assign(error as Error, { explanation });
}

/** Notes that a load has come to a file. Packages are left to Node, unless it cannot read them. */
export function reach(load: Load, file: string, specifier = "", importer = "") {
  const byUser = !importer || load.reached.get(importer)?.own === true;
  const isPart = !importer || file.endsWith(".json") || (isInstalled(importer) && isPath(specifier));
  const own = !isInstalled(file) || isTyped(file) || (byUser && isPart);
  if (own && byUser && importer) record(load, "links", `${importer}\0${specifier}`, file);
  const reached = load.reached.get(file) ?? {
    own,
    byEsModule: load.sources.get(importer)?.format === "module",
  };
  if (own && !load.reached.has(file) && !load.sources.has(file)) watch(load, file);
  if (!load.reached.has(file)) record(load, "reached", file, reached);
  return reached;
}
