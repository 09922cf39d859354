// Checks a module's default export. Every thread runs this, so it uses no schema library.
import { inspect } from "node:util";
import * as lsi from "../../api/constants.js";
import { HOOK_POINT_NAMES } from "../../api/hook-points.js";
import { suggestion } from "../../api/nearest.js";

/** Returns what is wrong with a value, if anything is. */
type Check = (value: unknown, path: string) => string | undefined;
type Fields = Record<string, unknown>;

const isObject = (value: unknown): value is Fields =>
  typeof value === "object" && value !== null && !Array.isArray(value);

function mustBe(expected: string, test: (value: unknown) => boolean): Check {
  return (value, path) => {
    if (test(value)) return undefined;
    if (value === undefined) return `${path} is missing; it must be ${expected}`;
    const shown = inspect(value, { depth: 0, maxStringLength: 60, maxArrayLength: 5, breakLength: Infinity });
    return `${path} must be ${expected}, but is ${shown}`;
  };
}

function firstProblem<T>(items: Iterable<T>, check: (item: T) => string | undefined): string | undefined {
  for (const item of items) {
    const problem = check(item);
    if (problem) return problem;
  }
  return undefined;
}

const aFunction = mustBe("a function", (value) => typeof value === "function");
const aString = mustBe("a string", (value) => typeof value === "string");
const anObject = mustBe("an object", isObject);
const anArray = mustBe("an array", Array.isArray);
const text = (expected: string): Check =>
  mustBe(expected, (value) => typeof value === "string" && value !== "");
const integer = (expected: string, min: number, max: number): Check =>
  mustBe(expected, (value) => Number.isInteger(value) && Number(value) >= min && Number(value) <= max);
const optional =
  (check: Check): Check =>
  (value, path) =>
    value === undefined ? undefined : check(value, path);

function fields(checks: Record<string, Check>, whole?: (value: Fields) => string | undefined): Check {
  const names = Object.keys(checks);
  return (value, path) => {
    if (!isObject(value)) return anObject(value, path || "its default export");
    const at = (name: string): string => (path ? `${path}.${name}` : name);
    // An instance of a class may keep state of its own in further fields.
    const isPlain = [Object.prototype, null].includes(Object.getPrototypeOf(value));
    const unknown = isPlain ? Object.keys(value).find((name) => !names.includes(name)) : undefined;
    if (unknown !== undefined) return `${at(unknown)} is not a known field. ${suggestion(unknown, names)}`;
    return firstProblem(names, (name) => checks[name](value[name], at(name))) ?? whole?.(value);
  };
}

/** A list in which no two items have the same `key`. */
function listBy(key: string, check: Check, repeated: (value: unknown) => string): Check {
  return (value, path) => {
    if (!Array.isArray(value)) return anArray(value, path);
    return firstProblem(value.entries(), ([index, item]) => {
      const problem = check(item, `${path}[${index}]`);
      if (problem) return problem;
      const first = value.findIndex((other) => other[key] === item[key]);
      return first < index ? `${path}[${first}] and ${path}[${index}] ${repeated(item[key])}` : undefined;
    });
  };
}

function handlerKindProblem(handler: Fields): string | undefined {
  const threaded = handler.ts_hdlr_ctx !== undefined;
  const misfits = threaded
    ? ["on_read_req_body", "on_write_resp"]
    : ["ts_enqueue_req", "ts_cancel_req", "concurrency"];
  const misfit = misfits.find((name) => handler[name] !== undefined);
  if (!misfit) return undefined;
  return threaded
    ? `reqhandler.${misfit} is for handlers on the event loop and cannot stand beside ts_hdlr_ctx. A threaded handler reads and writes in begin_process.`
    : `reqhandler.${misfit} is for threaded handlers. Add ts_hdlr_ctx: LSI_HDLR_DEFAULT_POOL, or remove it.`;
}

const handler = fields(
  {
    ts_hdlr_ctx: optional(text("LSI_HDLR_DEFAULT_POOL or the name of a pool")),
    concurrency: optional(
      mustBe(
        "a whole number from 1, or Infinity",
        (value) => Math.floor(Number(value)) === value && value >= 1,
      ),
    ),
    begin_process: aFunction,
    on_read_req_body: optional(aFunction),
    on_write_resp: optional(aFunction),
    on_clean_up: optional(aFunction),
    ts_enqueue_req: optional(aFunction),
    ts_cancel_req: optional(aFunction),
  },
  handlerKindProblem,
);

const MAX_PRIORITY = lsi.LSI_HOOK_PRIORITY_MAX;
const ALL_FLAGS =
  lsi.LSI_FLAG_TRANSFORM |
  lsi.LSI_FLAG_DECOMPRESS_REQUIRED |
  lsi.LSI_FLAG_PROCESS_STATIC |
  lsi.LSI_FLAG_ENABLED;
const ALL_LEVELS = lsi.LSI_CFG_SERVER | lsi.LSI_CFG_LISTENER | lsi.LSI_CFG_VHOST | lsi.LSI_CFG_CONTEXT;

const hook = fields({
  index: integer("one of the LSI_HKPT_* constants", 0, HOOK_POINT_NAMES.length - 1),
  cb: aFunction,
  priority: optional(
    integer(`a whole number from ${-MAX_PRIORITY} to ${MAX_PRIORITY}`, -MAX_PRIORITY, MAX_PRIORITY),
  ),
  flag: optional(integer("LSI_FLAG_* constants or-ed together", 0, ALL_FLAGS)),
});

const configKey = fields({
  config_key: text("the key's name"),
  level: optional(integer("LSI_CFG_* constants or-ed together", 0, ALL_LEVELS)),
});

const events: Check = (value, path) =>
  isObject(value)
    ? firstProblem(Object.entries(value), ([name, callback]) => aFunction(callback, `${path}.${name}`))
    : anObject(value, path);

const module = fields({
  name: optional(text("a string that is not empty")),
  about: optional(aString),
  init_pf: optional(aFunction),
  thread_init: optional(aFunction),
  on_error: optional(aFunction),
  reqhandler: optional(handler),
  serverhook: optional(
    listBy(
      "index",
      hook,
      (index) =>
        `both hook LSI_HKPT_${HOOK_POINT_NAMES[Number(index)]}; a module has one callback at each point`,
    ),
  ),
  events: optional(events),
  config_parser: optional(
    fields({
      config_keys: listBy("config_key", configKey, (key) => `both declare "${key}"`),
      parse_config: aFunction,
      free_config: optional(aFunction),
    }),
  ),
});

export function findModuleProblem(value: unknown): string | undefined {
  if (value instanceof Promise) return "its default export is a promise. Put await before it.";
  return module(value, "");
}
