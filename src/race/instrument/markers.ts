/** The global that holds runtime/hooks.ts. */
export const HOOKS = "__heddle_race";

// All that the rewrite inserts is marked, so that a function's `toString` can give the text as it was written.
// Code that is sent to a worker or a vm context as text would otherwise call hooks that are not there.
const OPEN = " /*<race*/";
const CLOSE = "/*race>*/";

export const marked = (text: string): string => OPEN + text + CLOSE;
/** Goes before a ".", and no comment may part the two. */
export const MARKED_QUESTION = " /*race?*/?";

/** An arrow function can end inside an insertion. */
const INSERTED = / \/\*<race\*\/.*?(?:\/\*race>\*\/|$)| \/\*race\?\*\/\?/gs;

export const unmarked = (code: string): string => code.replace(INSERTED, "");

/** Returns the way to stop. */
export function hideInsertions(): () => void {
  const native = Function.prototype.toString;
  const hiding = new Proxy(native, { apply: (_, self) => unmarked(Reflect.apply(native, self, [])) });
  Function.prototype.toString = hiding;
  return () => {
    if (Function.prototype.toString === hiding) Function.prototype.toString = native;
  };
}
