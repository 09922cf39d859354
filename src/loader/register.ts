import Module from "node:module";
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import threads from "node:worker_threads";
import { isTyped } from "../typescript/project.js";
import * as hooks from "./import-hooks.js";
import { connect } from "./loads.js";
import { hookRequire } from "./require-hooks.js";

const [major, minor, patch] = process.versions.node.split(".").map(Number);
/** Before these releases, `registerHooks` broke CommonJS packages and did not mix with `register`. */
const FIRST_SOUND: Record<number, number> = { 22: 22_003, 24: 11_001, 25: 1_000 };
export const HOOKS_NEED_THREAD = major < 26 && !(minor * 1000 + patch >= FIRST_SOUND[major]);

const installed = new Set<() => void>();

/** Call before the first load is added. Files that no load has reached pass through untouched. */
export function registerHooks(forImport = true): void {
  process.setSourceMapsEnabled(true);
  for (const hook of forImport ? [hookRequire, hookWorker, hookImport] : [hookRequire])
    if (!installed.has(hook) && installed.add(hook)) hook();
}

function run<Result>(
  steps: hooks.Steps<Result>,
  next: (...args: unknown[]) => Result,
  step = steps.next(),
): Result {
  if (step.done) return step.value;
  let result: Result;
  try {
    result = next(...step.value);
  } catch (error) {
    return run(steps, next, steps.throw(error));
  }
  return run(steps, next, steps.next(result));
}

function hookImport(): void {
  if (HOOKS_NEED_THREAD) {
    const { port1, port2 } = new threads.MessageChannel();
    connect(port1);
    return Module.register("./hooks-thread.js", import.meta.url, { data: port2, transferList: [port2] });
  }
  Object(Module).registerHooks({
    resolve: (specifier: string, context: never, next: never) => run(hooks.resolve(specifier, context), next),
    load: (url: string, context: never, next: never) => run(hooks.load(url, context), next),
  });
}

/** A Worker does not inherit hooks, so one that is to run TypeScript starts by registering them. */
function hookWorker(): void {
  threads.Worker = new Proxy(threads.Worker, {
    construct(Worker, [file, options], target) {
      if (options?.eval || !isTyped(`${file}`)) return Reflect.construct(Worker, [file, options], target);
      const argv = [file instanceof URL ? fileURLToPath(file) : resolve(file), ...(options?.argv ?? [])];
      const first = new URL("./typed-worker.js", import.meta.url);
      return Reflect.construct(Worker, [first, { ...options, argv }], target);
    },
  });
  Module.syncBuiltinESMExports();
}
