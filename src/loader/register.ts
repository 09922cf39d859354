import Module from "node:module";
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import threads, { MessageChannel } from "node:worker_threads";
import * as hooks from "./import-hooks.js";
import { connect } from "./loads.js";
import { hookRequire } from "./require-hooks.js";
import { isTyped } from "./resolve.js";

const [major, minor, patch] = process.versions.node.split(".").map(Number);
/** Before these releases, `registerHooks` broke CommonJS packages and did not mix with `register`. */
const FIRST_SOUND: Record<number, number> = { 22: 22_003, 24: 11_001, 25: 1_000 };
export const HOOKS_NEED_THREAD = major < 26 && !(minor * 1000 + patch >= FIRST_SOUND[major]);

const synchronous =
  <Context, Result>(hook: (input: string, context: Context) => hooks.Hook<Result>) =>
  (input: string, context: Context, next: (input: string, context: object) => Result) => {
    const steps = hook(input, context);
    for (let step = steps.next(); ; ) {
      if (step.done) return step.value;
      let result: Result;
      try {
        result = next(...step.value);
      } catch (error) {
        step = steps.throw(error);
        continue;
      }
      step = steps.next(result);
    }
  };

let hooked: "require" | "all" | undefined;

/** Call before the first load is added. Files that no load has reached pass through untouched. */
export function registerHooks(forImport = true): void {
  process.setSourceMapsEnabled(true);
  if (!hooked) hookRequire();
  if (forImport && hooked !== "all") hookImport();
  if (hooked !== "all") hooked = forImport ? "all" : "require";
}

/** A Worker does not inherit hooks, so one that is to run TypeScript starts by registering them. */
function hookWorker(): void {
  threads.Worker = new Proxy(threads.Worker, {
    construct(Worker, [file, options], target) {
      if (options?.eval || !isTyped(`${file}`)) return Reflect.construct(Worker, [file, options], target);
      const argv = [file instanceof URL ? fileURLToPath(file) : resolve(file), ...(options?.argv ?? [])];
      return Reflect.construct(
        Worker,
        [new URL("./typed-worker.js", import.meta.url), { ...options, argv }],
        target,
      );
    },
  });
  Module.syncBuiltinESMExports();
}

function hookImport(): void {
  hookWorker();
  const { registerHooks } = Module as unknown as { registerHooks(hooks: object): void };
  if (!HOOKS_NEED_THREAD)
    return registerHooks({ resolve: synchronous(hooks.resolve), load: synchronous(hooks.load) });
  const { port1, port2 } = new MessageChannel();
  connect(port1);
  Module.register(new URL("./hooks-thread.js", import.meta.url), { data: port2, transferList: [port2] });
}
