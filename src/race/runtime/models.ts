import { callerSite, type Site, UNKNOWN_SITE } from "../reports/sites.js";
import { READ } from "../shared/access-kind.js";
import { ARRAY_MODELS, readsSlice } from "./array-models.js";
import { ATOMICS_MODELS } from "./atomics-models.js";
import { BUFFER_MODELS, DATA_VIEW_MODELS } from "./byte-models.js";
import { LIBRARY_MODELS } from "./library-models.js";
import type { Model, Native, Value } from "./model.js";
import { regionOf, TypedArrayPrototype, touch } from "./regions.js";
import { SESSION_MODELS } from "./session-models.js";
import { TIME_MODELS } from "./time-models.js";

// A name only says where to look. What a call does is decided by the function itself, so a module's own
// `fill` or `update` is never mistaken for a built-in one.
const models = new Map<unknown, Model>();
/** Objects other than views that hold a modelled function. */
const holders = new Set<unknown>();

function register(holder: Value, byName: Record<string, Model>): string[] {
  const names = Object.keys(byName).filter((name) => typeof holder[name] === "function");
  for (const name of names) models.set(holder[name], byName[name]);
  holders.add(holder);
  return names;
}

/** For `const { load } = Atomics` and the like, where the call names neither `Atomics` nor its site. */
export const checkedAtomics: typeof Atomics = Object.create(Atomics);
for (const name of register(Atomics, ATOMICS_MODELS)) {
  const native = Atomics[name as keyof typeof Atomics] as Native;
  const direct: Model = (_, self, args, site) => ATOMICS_MODELS[name](native, self, args, site);
  const value = {
    [name]: (...args: unknown[]) => direct(native, Atomics, args, callerSite() ?? UNKNOWN_SITE),
  }[name];
  Object.defineProperty(checkedAtomics, name, { value, writable: true, configurable: true });
  register(checkedAtomics, { [name]: direct });
}

register(Array.prototype, ARRAY_MODELS);
holders.delete(Array.prototype);

/** The methods that views have. */
export const VIEW_METHODS: ReadonlySet<string> = new Set([
  ...register(TypedArrayPrototype, ARRAY_MODELS),
  ...register(DataView.prototype, DATA_VIEW_MODELS),
  ...register(Buffer.prototype, BUFFER_MODELS),
]);

/** Functions that a module may call without a receiver, having imported them by name. */
export const LIBRARY_FUNCTIONS: ReadonlySet<string> = new Set(
  LIBRARY_MODELS.flatMap(([holder, byName]) => register(holder, byName)),
);

function applies(native: Native, self: unknown, args: Value, site: Site): unknown {
  touch(regionOf(args), READ, site);
  const model = modelOf(native);
  if (model === undefined) return Reflect.apply(native, self, args);
  return model(native, self, Reflect.apply(Array.of, [], args), site);
}

const INDIRECT: Record<string, Model> = {
  call: (_, native, [self, ...args], site) => (modelOf(native) as Model)(native, self, args, site),
  apply: (_, native, [self, args], site) => applies(native, self, args ?? [], site),
  bind:
    (_, native, [self, ...bound]) =>
    (...args: unknown[]) =>
      (modelOf(native) as Model)(native, self, [...bound, ...args], callerSite() ?? UNKNOWN_SITE),
};

/** The methods of other things that can touch shared memory. */
export const OTHER_METHODS: ReadonlySet<string> = new Set([
  ...LIBRARY_FUNCTIONS,
  ...TIME_MODELS.flatMap(([holder, byName]) => register(holder, byName)),
  ...register(Reflect, { apply: (_, __, [native, self, args], site) => applies(native, self, args, site) }),
  ...register(SharedArrayBuffer.prototype, { slice: readsSlice }),
  ...Object.keys({ ...ATOMICS_MODELS, ...SESSION_MODELS, ...INDIRECT }),
]);

export const modelOf = (native: unknown): Model | undefined => models.get(native);
export const holdsModels = (value: unknown): boolean => holders.has(value);

/** The model of `native.call`, `native.apply` or `native.bind`. */
export function indirectModel(native: unknown, name: string): Model | undefined {
  return models.has(native) && Object.hasOwn(INDIRECT, name) ? INDIRECT[name] : undefined;
}
