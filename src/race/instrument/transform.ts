import { dirname, resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import remapping from "@jridgewell/remapping";
import { encodedMappings, TraceMap, traceSegment } from "@jridgewell/trace-mapping";
import { type AnyNode, type Options, type Program, parse } from "acorn";
import MagicString from "magic-string";
import { messageOf } from "../../api/errors.js";
import { type Site, siteOf } from "../reports/sites.js";
import { rewrite } from "./rewrite.js";

export interface Instrumented {
  code: string;
  map: string;
}

const PARSING: Options = { ecmaVersion: "latest", locations: true, preserveParens: true };

function parseEither(code: string, isCommonJs: boolean): Program {
  if (isCommonJs) {
    try {
      return parse(code, { ...PARSING, sourceType: "commonjs" });
    } catch {
      // `require` loads ES modules too.
    }
  }
  return parse(code, { ...PARSING, sourceType: "module" });
}

/** The absolute paths of the sources of a map that lies in `mapFile`. */
function sourceFilesOf(map: TraceMap, mapFile: string): string[] {
  return map.sources.map((source) => {
    const path = `${map.sourceRoot?.replace(/[^/]$/, "$&/") ?? ""}${source}`;
    return path.startsWith("file:") ? fileURLToPath(path) : resolve(dirname(mapFile), path);
  });
}

/** Rewrites a map that lies in `mapFile` so that it can lie anywhere. Returns nothing if it is malformed. */
export function withAbsoluteSources(text: string, mapFile: string): string | undefined {
  try {
    const map = new TraceMap(text);
    const sources = sourceFilesOf(map, mapFile);
    return JSON.stringify({ version: 3, sources, names: map.names, mappings: encodedMappings(map) });
  } catch {
    return undefined;
  }
}

function siteFinder(file: string, map: string | undefined): (node: AnyNode) => Site {
  const traced = map === undefined ? undefined : new TraceMap(map);
  const files = traced && sourceFilesOf(traced, file);
  return (node) => {
    const { line, column } = (node.loc as NonNullable<AnyNode["loc"]>).start;
    const segment = traced && traceSegment(traced, line - 1, column);
    if (!files || !segment || segment.length === 1) return siteOf({ file, line, column: column + 1 });
    return siteOf({ file: files[segment[1]], line: segment[2] + 1, column: segment[3] + 1 });
  };
}

/** Code that cannot be parsed is given back as it is, so that Node can load it or say what is wrong with it. */
export function instrument(
  code: string,
  map: string | undefined,
  file: string,
  warn: (warning: string) => void,
  isCommonJs = false,
): Instrumented {
  let source = new MagicString(code);
  try {
    rewrite(parseEither(code, isCommonJs), source, siteFinder(file, map));
  } catch (error) {
    warn(`${file} is not checked, because it could not be instrumented: ${messageOf(error)}`);
    source = new MagicString(code);
  }
  if (!source.hasChanged()) return { code, map: map ?? "" };
  const own = source.generateDecodedMap({ hires: "boundary" });
  const step = {
    version: 3 as const,
    sources: [pathToFileURL(file).href],
    names: [],
    mappings: own.mappings,
  };
  const composed = remapping(map === undefined ? step : [step, map], () => null);
  return { code: source.toString(), map: composed.toString() };
}
