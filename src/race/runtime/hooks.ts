import { isNativeError, isProxy, isTypedArray } from "node:util/types";
import { memoryOf } from "../check/checker.js";
import { currentActor } from "../check/current-actor.js";
import type { Site } from "../reports/sites.js";
import { READ, WRITE } from "../shared/access-kind.js";
import type { Value } from "./model.js";
import { checkedAtomics, holdsModels, indirectModel, modelOf } from "./models.js";
import { noteEscaped, notePrivate } from "./private-buffers.js";
import { isRepeat, isStamped, type Region, regionOf, touch, touchElement } from "./regions.js";
import { SESSION_MODELS } from "./session-models.js";
import { anyMethodOf, elementsOf, failingLike, PendingCall, viewsBehind } from "./stand-ins.js";
import { dateArguments, spin, spun } from "./time-models.js";

const { isView } = ArrayBuffer;
const sessionModels = new Map(Object.entries(SESSION_MODELS));

// Each of these passes from one hook to the next, with none of the module's code run in between.
const passed = {
  isShortCircuiting: false,
};
/** Where an optional call was last made, and where a constructor was last given a view. */
let calledAt: Site | undefined;
let source: { region: Region; site: Site } | undefined;

function check(view: unknown, key: unknown, kind: number, site: Site): void {
  const region = regionOf(view);
  if (region !== undefined && !(typeof key === "number" && isStamped(region, key, kind)))
    touchElement(region, key, kind, site);
}

function methodOf(self: Value, name: string, site: Site): unknown {
  const native = self[name];
  const model = modelOf(native);
  return model === undefined ? self : new PendingCall(model, native, self, site);
}

function isModelledInstance(self: object, name: string): boolean {
  if (name === "slice") return memoryOf(self) !== undefined;
  if (name !== "update" && name !== "decode") return false;
  return !isProxy(self) && holdsModels(Object.getPrototypeOf(self));
}

/**
 * What instrumented code calls; instrument/rewrite.ts shows each use. The access itself stays in the module's
 * code, so that it keeps its meaning and its speed. Anything but shared memory passes through as it came.
 */
export const hooks = {
  kept: undefined as unknown,
  key: undefined as unknown,

  keep(object: unknown): unknown {
    hooks.kept = object;
    return object;
  },

  read(object: unknown, key: unknown, site: Site): unknown {
    if (!isRepeat(object, key, READ) && isView(object)) check(object, key, READ, site);
    return key;
  },

  update(object: unknown, key: unknown, site: Site): unknown {
    if (!isRepeat(object, key, WRITE) && isView(object)) check(object, key, WRITE, site);
    return key;
  },

  /** With a site, the assignment is compound and reads first. */
  aim(object: unknown, key: unknown, site?: Site): unknown {
    if (site !== undefined) hooks.read(object, key, site);
    hooks.kept = object;
    hooks.key = key;
    return key;
  },

  /** A write is checked after its right side, which may take a lock or await. */
  write(object: unknown, key: unknown, value: unknown, site: Site): unknown {
    if (!isRepeat(object, key, WRITE) && isView(object)) check(object, key, WRITE, site);
    return value;
  },

  elements(object: unknown, site: Site): unknown {
    const region = regionOf(object);
    return region === undefined ? object : elementsOf(object, region, site);
  },

  unwrap: (value: Value): unknown => viewsBehind.get(value) ?? value,

  whole(object: unknown, site: Site): unknown {
    const region = regionOf(object);
    if (region?.isIndexed) touch(region, READ, site);
    return object;
  },

  viewMethod: (self: unknown, name: string, site: Site): unknown =>
    isView(self) ? methodOf(self, name, site) : self,

  method(self: Value, name: string, site: Site): unknown {
    if (self === null || (typeof self !== "object" && typeof self !== "function")) return self;
    if (isView(self) || holdsModels(self) || isModelledInstance(self, name))
      return methodOf(self, name, site);
    if (typeof self === "function") {
      const model = indirectModel(self, name);
      return model === undefined ? self : new PendingCall(model, self[name], self, site);
    }
    const model = sessionModels.get(name);
    if (model === undefined) return self;
    const native = self[name];
    return typeof native === "function" ? new PendingCall(model, native, self, site) : { [name]: native };
  },

  anyMethod: (self: unknown, site: Site): unknown =>
    isView(self) || holdsModels(self) ? anyMethodOf(self, site) : self,

  callee(native: Value, site: Site): unknown {
    const model = modelOf(native);
    return model === undefined ? native : (...args: unknown[]) => model(native, undefined, args, site);
  },

  locking(self: unknown, site: Site): unknown {
    const actor = currentActor();
    if (actor !== undefined) actor.lockSite = site;
    return self;
  },

  atomics: (value: unknown): unknown => (value === Atomics ? checkedAtomics : value),

  link(value: unknown): unknown {
    passed.isShortCircuiting = value === undefined || value === null;
    return value;
  },

  resume(value: unknown): unknown {
    const wasCut = passed.isShortCircuiting;
    passed.isShortCircuiting = false;
    return wasCut || (value !== undefined && value !== null) ? value : failingLike(value);
  },

  beforeCall(): void {
    calledAt = undefined;
  },

  /** It is spread after an optional call's arguments, which are evaluated only if the call is made. */
  calling(site: Site): [] {
    calledAt = site;
    return [];
  },

  resumeCall(_: undefined, value: unknown, site: Site): unknown {
    passed.isShortCircuiting = calledAt !== site;
    calledAt = undefined;
    return hooks.resume(value);
  },

  source(value: unknown, site: Site): unknown {
    const region = regionOf(value);
    if (region?.isIndexed) source = { region, site };
    else if (source?.site === site) source = undefined;
    return value;
  },

  /** A typed array that was made from a view, by whatever name its constructor goes, is a copy of it. */
  constructed(result: unknown, site: Site): unknown {
    if (source?.site === site) {
      if (isTypedArray(result) && regionOf(result) === undefined) touch(source.region, READ, site);
      source = undefined;
    }
    return result;
  },

  created(buffer: unknown): unknown {
    notePrivate(buffer);
    return buffer;
  },

  /** An argument of a call that may send it to another thread. */
  escaping(value: unknown): unknown {
    noteEscaped(value);
    return value;
  },

  thrown(error: unknown): unknown {
    const actor = currentActor();
    if (actor?.agenda !== undefined && isNativeError(error)) actor.lastError = error;
    return error;
  },

  dateArguments,
  spin,
  spun,
};
