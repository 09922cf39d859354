// Follows imports from the module files, translating each source once, and writes the results.
import { mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { threadId } from "node:worker_threads";
import { hasCode, messageOf } from "../api/errors.js";
import { emitCommonJs, emitModule, type Link } from "./emit.js";
import { loadError } from "./load-error.js";
import { findOutput, outputPath } from "./output-path.js";
import { candidatesFor, isRelative, resolveImport, resolveRequire } from "./resolve-import.js";
import { scanImports } from "./scan-imports.js";
import { belongsToUser, canCompile, isInstalled } from "./source-kind.js";
import type { SourceTransform } from "./source-transform.js";
import { type Translation, translate, withCompiler } from "./translate.js";

interface Unit {
  translation: Translation;
  /** Where each static import leads. */
  targets: string[];
}

// These may also match in a string. That costs a needless translation at worst.
const REQUIRE_CALL = /\brequire\("([^"]+)"\)/g;
const REEXPORT = /(?:module\.exports = |\.\.\.|__export(?:Star)?\(|__reExport\(\w+, )require\("([^"]+)"\)/g;

export class SourceGraph {
  /** The user's files, with those that were looked for in vain. */
  readonly sources = new Set<string>();
  readonly #folder: string;
  readonly #transform: SourceTransform | undefined;
  readonly #units = new Map<string, Unit>();
  readonly #seen = new Set<string>();
  readonly #failures = new Map<string, unknown>();

  constructor(folder: string, transform?: SourceTransform) {
    this.#folder = folder;
    this.#transform = transform;
  }

  /** Compiles files, given by their real paths, with all that they import. */
  async compile(files: string[]): Promise<void> {
    await withCompiler(() => Promise.all(files.map((file) => this.#visit(file, false))));
    const needed = new Set(files);
    for (const file of needed) {
      if (this.#failures.has(file)) throw this.#failures.get(file);
      for (const target of this.#staticFiles(file)) needed.add(target);
    }
    this.#dropBrokenUnits();
    this.#writeUnits();
  }

  urlOf(file: string): string {
    return this.#link(pathToFileURL(file).href).url;
  }

  async #visit(file: string, inPackage: boolean): Promise<void> {
    if (this.#seen.has(file) || findOutput(this.#folder, file)) return;
    this.#seen.add(file);
    if (!inPackage) this.sources.add(file);
    const visits: Promise<void>[] = [];
    try {
      const translation = await this.#translate(file);
      const follow = (specifier: string, url: string): string => {
        if (url.startsWith("file:"))
          visits.push(this.#follow(fileURLToPath(url), specifier, file, inPackage));
        return url;
      };
      const targets = translation.staticImports.map(({ specifier }) =>
        follow(specifier, this.#resolve(specifier, file)),
      );
      for (const [specifier, url] of lateImports(file, translation)) follow(specifier, url);
      this.#units.set(file, { translation, targets });
    } catch (error) {
      this.#failures.set(file, error);
    }
    await Promise.all(visits);
  }

  async #follow(file: string, specifier: string, importer: string, inPackage: boolean): Promise<void> {
    const isOwn = belongsToUser(file, specifier, importer);
    if (isOwn && (!inPackage || !file.endsWith("js")))
      return this.#visit(file, inPackage || (isInstalled(file) && !isRelative(specifier)));
    if (this.#transform && canCompile(file) && (await isEsModule(file))) return this.#visit(file, true);
  }

  async #translate(file: string): Promise<Translation> {
    const translation = await translate(file);
    if (!this.#transform || translation.format !== "module" || file.endsWith(".json")) return translation;
    try {
      const { code, map } = this.#transform(translation.code, named(translation.map, file), file);
      const { staticImports } = await scanImports(code);
      return { ...translation, code, map, staticImports };
    } catch (error) {
      throw hasCode(error, "HEDDLE_MODULE_LOAD_FAILED") ? error : loadError(file, messageOf(error), error);
    }
  }

  #resolve(specifier: string, importer: string): string {
    try {
      return resolveImport(specifier, importer);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "ERR_MODULE_NOT_FOUND") {
        throw loadError(importer, `its import of "${specifier}" fails: ${messageOf(error)}`);
      }
      if (!isRelative(specifier))
        throw loadError(importer, `it imports "${specifier}", which is not installed`);
      for (const path of candidatesFor(join(importer, "..", specifier), importer)) this.sources.add(path);
      throw loadError(importer, `it imports "${specifier}", but there is no such file`);
    }
  }

  #staticFiles(file: string): string[] {
    const targets = this.#units.get(file)?.targets ?? [];
    return targets.filter((url) => url.startsWith("file:")).map((url) => fileURLToPath(url));
  }

  /** A broken file that only `import()` or `require()` leads to is left out, and fails if that call is made. */
  #dropBrokenUnits(): void {
    for (const [broken, error] of this.#failures) {
      for (const file of this.#units.keys()) {
        if (!this.#staticFiles(file).includes(broken)) continue;
        this.#units.delete(file);
        this.#failures.set(file, error);
      }
    }
  }

  #outputOf(file: string): string | undefined {
    const unit = this.#units.get(file);
    return unit ? outputPath(this.#folder, file, unit.translation.format) : findOutput(this.#folder, file);
  }

  #link(target: string): Link {
    const url = new URL(target);
    const output = url.protocol === "file:" ? this.#outputOf(fileURLToPath(url)) : undefined;
    if (!output) return { url: target, compiled: false };
    return { url: pathToFileURL(output).href + url.search + url.hash, compiled: true };
  }

  #reexportedBy(file: string, code: string): string[] {
    return [...code.matchAll(REEXPORT)].flatMap(([, specifier]) => {
      try {
        const target = resolveRequire(specifier, file) ?? createRequire(file).resolve(specifier);
        return [this.#outputOf(target) ?? target];
      } catch {
        return [];
      }
    });
  }

  #writeUnits(): void {
    for (const [file, { translation, targets }] of this.#units) {
      const text =
        translation.format === "module"
          ? emitModule(
              this.#folder,
              file,
              translation,
              targets.map((target) => this.#link(target)),
            )
          : emitCommonJs(this.#folder, file, translation, this.#reexportedBy(file, translation.code));
      const path = outputPath(this.#folder, file, translation.format);
      mkdirSync(dirname(path), { recursive: true });
      // Threads can compile a computed import at the same time, and none may read half a file.
      writeFileSync(`${path}.${threadId}`, text);
      renameSync(`${path}.${threadId}`, path);
    }
  }
}

function named(map: string, file: string): string {
  return JSON.stringify({ ...JSON.parse(map), sources: [file] });
}

export async function isEsModule(file: string): Promise<boolean> {
  if (!file.endsWith(".js")) return file.endsWith(".mjs");
  try {
    return (await scanImports(readFileSync(file, "utf8"))).hasModuleSyntax;
  } catch {
    return false;
  }
}

/** The specifier and URL of what `import()` and `require()` may ask for, as far as the code shows and it exists. */
function* lateImports(
  file: string,
  { code, format, dynamicImports }: Translation,
): Iterable<[string, string]> {
  for (const specifier of dynamicImports.flatMap((pattern) => expandPattern(pattern, file))) {
    try {
      yield [specifier, resolveImport(specifier, file)];
    } catch {}
  }
  if (format !== "commonjs") return;
  for (const [, specifier] of code.matchAll(REQUIRE_CALL)) {
    const target = resolveRequire(specifier, file);
    if (target) yield [specifier, pathToFileURL(target).href];
  }
}

/** From `./lang/*.js` to a specifier for each file in `./lang/` that fits. */
function expandPattern(pattern: string, importer: string): string[] {
  if (!pattern.includes("*")) return [pattern];
  const [, folder, prefix, suffix] = /^(\.\.?\/(?:[^*]*\/)?)([^*/]*)\*([^*/]*)$/.exec(pattern) ?? [];
  if (!folder) return [];
  const endings = [suffix, suffix.replace(/js$/, "ts")];
  try {
    return readdirSync(join(importer, "..", folder))
      .filter((name) => name.startsWith(prefix) && endings.some((ending) => name.endsWith(ending)))
      .map((name) => folder + encodeURIComponent(name));
  } catch {
    return [];
  }
}
