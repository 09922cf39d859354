import { createRequire } from "node:module";
import { compileSource, type Source } from "./compile-source.js";
import type { Project } from "./project.js";

/** The names that Node would find in a CommonJS file, had it been JavaScript. For JSON, its keys. */
export function exportNames(
  project: Project,
  file: string,
  source?: Source,
  seen = new Set([file]),
): string[] {
  try {
    const { format, code } = source ?? compileSource(project, file, "require");
    if (format === "json") return Object.keys(JSON.parse(code));
    const { exports, reexports } = createRequire(import.meta.url)("cjs-module-lexer").parse(code);
    const passedOn = (reexports as string[])
      .map((name) => project.find(name, file) ?? createRequire(file).resolve(name))
      .filter((other) => !seen.has(other) && seen.add(other));
    return [...exports, ...passedOn.flatMap((other) => exportNames(project, other, undefined, seen))];
  } catch {
    // Running the file will say what is wrong with it.
    return [];
  }
}
