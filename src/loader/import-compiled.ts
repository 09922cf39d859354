import { messageOf } from "../api/errors.js";
import { loadError } from "./load-error.js";

const ENGINE = new URL("../", import.meta.url).href;
const COMPILED_URL = /file:\/\/\S*?\/heddle-modules-[^/]+(\/\S+?)\.[cm]js\b(?!\.)/g;

/** Imports a compiled file and gives its exports. What it throws is reported against its source. */
export async function importCompiled(url: string, sourcePath: string): Promise<Record<string, unknown>> {
  try {
    const exports = await import(url);
    // CommonJS that was compiled from an ES module keeps its exports one level down.
    return url.endsWith(".cjs") && exports.default?.__esModule ? exports.default : exports;
  } catch (error) {
    const problem = messageOf(error)
      .replace(COMPILED_URL, (_, path) => decodeURIComponent(path))
      .replace(`${ENGINE}index.js`, "heddle");
    throw loadError(sourcePath, problem + placeOfThrow(error), error);
  }
}

/** The innermost frame that is in neither Node, the engine nor a package. */
function placeOfThrow(error: unknown): string {
  const stack = error instanceof Error ? String(error.stack) : "";
  for (const [, place] of stack.matchAll(/^ +at (?:.*? \()?(.+:\d+:\d+)\)?$/gm)) {
    if (place.startsWith(ENGINE) || /\bnode:|node_modules|heddle-modules-/.test(place)) continue;
    return ` (thrown at ${place})`;
  }
  return "";
}
