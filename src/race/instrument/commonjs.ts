import { readFileSync } from "node:fs";
import Module from "node:module";
import type { Checker } from "../check/checker.js";
import { liveCheckers, runningChecker } from "../check/live-checkers.js";
import { isEngine } from "../reports/sites.js";
import { packageOf } from "./left-out.js";
import { type RewriterData, rewrite } from "./rewriter.js";

interface Loading {
  readonly filename?: string;
  readonly parent?: Loading | null;
  _compile(this: Loading, code: string, file: string, ...rest: unknown[]): unknown;
}

const manifest = JSON.parse(readFileSync(new URL("../../../package.json", import.meta.url), "utf8"));
const ENGINE_PACKAGES = new Set(Object.keys(manifest.dependencies));

/** What each checker's files are rewritten with. */
export const rewriterData = new WeakMap<Checker, RewriterData>();

const loadedForModules = new WeakSet<Loading>();
const loadedForEngine = new WeakSet<Loading>();

/** On the loop a host program loads files too, and they are left alone once the modules have started. */
function checkerFor(loading: Loading, file: string): Checker | undefined {
  const { parent } = loading;
  // In a program, piscina and the like are the program's own.
  const isProgram = liveCheckers.some((checker) => rewriterData.get(checker)?.isProgram);
  const isOfEngine =
    isEngine(file) ||
    (isProgram ? isEngine(parent?.filename ?? "") : ENGINE_PACKAGES.has(packageOf(file) ?? ""));
  if (isOfEngine || (parent && loadedForEngine.has(parent))) {
    loadedForEngine.add(loading);
    return undefined;
  }
  if (parent && loadedForModules.has(parent)) return runningChecker() ?? liveCheckers.at(-1);
  return runningChecker() ?? liveCheckers.find((checker) => checker.isStarting);
}

/** Instruments what `require` loads for modules from now on, and gives the way to stop. */
export function instrumentCommonJs(): () => void {
  const prototype = Module.prototype as unknown as Loading;
  const compile = prototype._compile;
  let isOn = true;

  function instrumenting(this: Loading, code: string, file: string, ...rest: unknown[]): unknown {
    const checker = isOn ? checkerFor(this, file) : undefined;
    const data = checker && rewriterData.get(checker);
    if (data === undefined) return compile.call(this, code, file, ...rest);
    loadedForModules.add(this);
    return compile.call(this, rewrite(code, file, data, true), file, ...rest);
  }

  prototype._compile = instrumenting;
  return () => {
    isOn = false;
    // Whoever has wrapped it since still calls it.
    if (prototype._compile === instrumenting) prototype._compile = compile;
  };
}
