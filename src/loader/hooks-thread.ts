// The entry point of the helper thread in which an older Node runs hooks.
import * as hooks from "./import-hooks.js";

export { connect as initialize } from "./loads.js";

const asynchronous =
  <Context, Result>(hook: (input: string, context: Context) => hooks.Hook<Result>) =>
  async (input: string, context: Context, next: (input: string, context: object) => Promise<Result>) => {
    const steps = hook(input, context);
    let step = steps.next();
    while (!step.done)
      step = await next(...step.value).then(
        (result) => steps.next(result),
        (error) => steps.throw(error),
      );
    return step.value;
  };

export const resolve = asynchronous(hooks.resolve);
export const load = asynchronous(hooks.load);
