// The entry point of the helper thread in which an older Node runs hooks.
import * as hooks from "./import-hooks.js";

async function run<Result>(steps: hooks.Steps<Result>, next: (...args: unknown[]) => Promise<Result>) {
  let step = steps.next();
  while (!step.done) step = await next(...step.value).then(steps.next.bind(steps), steps.throw.bind(steps));
  return step.value;
}

export { connect as initialize } from "./loads.js";
export const resolve = (name: string, context: never, next: never) => run(hooks.resolve(name, context), next);
export const load = (url: string, context: never, next: never) => run(hooks.load(url, context), next);
