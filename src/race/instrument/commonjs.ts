import { readFileSync } from "node:fs";
import Module from "node:module";
import { dirname, resolve } from "node:path";
import { encodedMappings, TraceMap } from "@jridgewell/trace-mapping";
import type { Checker } from "../check/checker.js";
import { liveCheckers, runningChecker } from "../check/live-checkers.js";
import { isEngine } from "../reports/sites.js";
import { instrument, sourceFilesOf } from "./transform.js";

interface Loading {
  readonly parent?: Loading | null;
  _compile(this: Loading, code: string, file: string, ...rest: unknown[]): unknown;
}

const manifest = JSON.parse(readFileSync(new URL("../../../package.json", import.meta.url), "utf8"));
const ENGINE_PACKAGES = new Set(Object.keys(manifest.dependencies));
const PACKAGE_NAME = /.*[\\/]node_modules[\\/]((?:@[^\\/]+[\\/])?[^\\/]+)/;
const MAP_COMMENT = /\/\/# sourceMappingURL=(\S+)\s*$/;

const loadedForModules = new WeakSet<Loading>();
const loadedForEngine = new WeakSet<Loading>();

/** On the loop a host program loads files too, and they are left alone once the modules have started. */
function checkerFor(loading: Loading, file: string): Checker | undefined {
  const { parent } = loading;
  const isOfEngine =
    isEngine(file) || ENGINE_PACKAGES.has(PACKAGE_NAME.exec(file)?.[1].replace("\\", "/") ?? "");
  if (isOfEngine || (parent && loadedForEngine.has(parent))) {
    loadedForEngine.add(loading);
    return undefined;
  }
  if (parent && loadedForModules.has(parent)) return runningChecker() ?? liveCheckers.at(-1);
  return runningChecker() ?? liveCheckers.find((checker) => checker.isStarting);
}

/** The map that a published file names, if it has one that can be read. */
export function ownMapOf(code: string, file: string): string | undefined {
  const url = MAP_COMMENT.exec(code.slice(code.lastIndexOf("//# sourceMappingURL=")))?.[1];
  if (url === undefined) return undefined;
  try {
    const isInline = url.startsWith("data:");
    const path = isInline ? file : resolve(dirname(file), url);
    const text = isInline
      ? Buffer.from(url.slice(url.indexOf(",") + 1), "base64").toString()
      : readFileSync(path, "utf8");
    const map = new TraceMap(text);
    const sources = sourceFilesOf(map, path);
    return JSON.stringify({ version: 3, sources, names: map.names, mappings: encodedMappings(map) });
  } catch {
    return undefined;
  }
}

/** Instruments what `require` loads for modules from now on, and gives the way to stop. */
export function instrumentCommonJs(): () => void {
  const prototype = Module.prototype as unknown as Loading;
  const compile = prototype._compile;
  let isOn = true;

  function instrumenting(this: Loading, code: string, file: string, ...rest: unknown[]): unknown {
    const checker = isOn ? checkerFor(this, file) : undefined;
    if (checker === undefined) return compile.call(this, code, file, ...rest);
    loadedForModules.add(this);
    const result = instrument(
      code,
      ownMapOf(code, file),
      file,
      (warning) => checker.reporter.warn(warning),
      true,
    );
    const map = `\n//# sourceMappingURL=data:application/json;base64,${Buffer.from(result.map).toString("base64")}`;
    return compile.call(this, result.code === code ? code : result.code + map, file, ...rest);
  }

  prototype._compile = instrumenting;
  return () => {
    isOn = false;
    // Whoever has wrapped it since still calls it.
    if (prototype._compile === instrumenting) prototype._compile = compile;
  };
}
