// Writes the text of a compiled file: its translation, tied to its true place and to the files it imports.
import { fileURLToPath, pathToFileURL } from "node:url";
import { DYNAMIC_IMPORT, IMPORT_META } from "./scan-imports.js";
import type { Translation } from "./translate.js";

const SCOPE = new URL("./module-scope.js", import.meta.url);
const quote = JSON.stringify;

export interface Link {
  url: string;
  /** A compiled file is JavaScript whatever its source was, so `with { type: "json" }` must go. */
  compiled: boolean;
}

/** @param links one for each of the translation's static imports. */
export function emitModule(folder: string, source: string, translation: Translation, links: Link[]): string {
  let code = "";
  let from = 0;
  for (const [index, { start, end, attributesEnd }] of translation.staticImports.entries()) {
    const { url, compiled } = links[index];
    const dropped = compiled ? translation.code.slice(end, attributesEnd) : "";
    code += translation.code.slice(from, start) + quote(url) + dropped.replace(/[^\n]/g, "");
    from = end + dropped.length;
  }
  code += translation.code.slice(from);
  if (!translation.needsScope) return code + mapComment(translation.map, source, 0);

  // The scope is a module of its own, imported first, so it is ready even inside an import cycle.
  const scope = `import { scopeOf } from ${quote(SCOPE.href)};
    export const { load, meta } = scopeOf(${quote(folder)}, ${quote(source)});`;
  const scopeUrl = `data:text/javascript,${encodeURIComponent(scope)}`;
  const prelude = `import { load as ${DYNAMIC_IMPORT}, meta as ${IMPORT_META} } from ${quote(scopeUrl)};\n`;
  return prelude + code + mapComment(translation.map, source, 1);
}

/**
 * The first line runs the rest of the file under its source's name. Node reads the rest too, without
 * running it, to learn the names that are exported.
 *
 * @param reexported the paths of the files whose exports this one passes on.
 */
export function emitCommonJs(
  folder: string,
  source: string,
  translation: Translation,
  reexported: string[],
): string {
  const lines = [
    `return require(${quote(fileURLToPath(SCOPE))}).runCommonJs(module, ${quote(folder)}, ${quote(source)});`,
    translation.code,
  ];
  if (translation.needsScope)
    lines.push(`function ${DYNAMIC_IMPORT}(...args) { return module.import(...args); }`);
  if (reexported.length > 0) {
    lines.push(
      `0 && (module.exports = { ${reexported.map((path) => `...require(${quote(path)})`).join(", ")} });`,
    );
  }
  return lines.join("\n") + mapComment(translation.map, source, 0);
}

function mapComment(json: string, source: string, linesAdded: number): string {
  const { names, mappings } = JSON.parse(json);
  const map = {
    version: 3,
    sources: [pathToFileURL(source).href],
    names,
    mappings: ";".repeat(linesAdded) + mappings,
  };
  return `\n//# sourceMappingURL=data:application/json;base64,${Buffer.from(quote(map)).toString("base64")}\n`;
}
