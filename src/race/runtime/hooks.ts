import { isModuleNamespaceObject, isProxy } from "node:util/types";
import { memoryOf } from "../check/checker.js";
import { currentActor } from "../check/current-actor.js";
import type { Site } from "../reports/sites.js";
import { READ, WRITE } from "../shared/access-kind.js";
import { NODE_FUNCTIONS, SESSION_MODELS } from "./library-models.js";
import type { Value } from "./model.js";
import { checkedAtomics, holdsModels, indirectModel, modelOf } from "./models.js";
import { type Region, regionOf, touch, touchElement } from "./regions.js";
import { anyMethodOf, elementsOf, failingLike, PendingCall, viewsBehind } from "./stand-ins.js";

interface Target {
  readonly region: Region;
  readonly key: unknown;
}

const { isView } = ArrayBuffer;
const sessionModels = new Map(Object.entries(SESSION_MODELS));

// Each of these passes from one hook to the next, with none of the module's code run in between.
let target: Target | undefined;
let isShortCircuiting = false;

function methodOf(self: Value, name: string, site: Site): unknown {
  const native = self[name];
  const model = modelOf(native);
  return model === undefined ? self : new PendingCall(model, native, self, site);
}

function isModelledInstance(self: object, name: string): boolean {
  if (name === "slice") return memoryOf(self) !== undefined;
  if (NODE_FUNCTIONS.has(name)) return isModuleNamespaceObject(self);
  if (name !== "update" && name !== "decode" && name !== "encodeInto") return false;
  return !isProxy(self) && holdsModels(Object.getPrototypeOf(self));
}

/**
 * What instrumented code calls; instrument/rewrite.ts shows each use. The access itself stays in the module's
 * code, so that it keeps its meaning and its speed. Anything but shared memory passes through as it came.
 */
export const hooks = {
  kept: undefined as unknown,

  keep(object: unknown): unknown {
    hooks.kept = object;
    return object;
  },

  read(object: unknown, key: unknown, site: Site): unknown {
    const region = regionOf(object);
    if (region !== undefined) touchElement(region, key, READ, site);
    return key;
  },

  update(object: unknown, key: unknown, site: Site): unknown {
    const region = regionOf(object);
    if (region !== undefined) touchElement(region, key, WRITE, site);
    return key;
  },

  /** With a site, the assignment is compound and reads first. */
  aim(object: unknown, key: unknown, site?: Site): unknown {
    const region = regionOf(object);
    if (region !== undefined && site !== undefined) touchElement(region, key, READ, site);
    target = region && { region, key };
    return key;
  },

  aimed(): Target | undefined {
    const taken = target;
    target = undefined;
    return taken;
  },

  /** A write is checked after its right side, which may take a lock or await. */
  write(at: Target | undefined, value: unknown, site: Site): unknown {
    if (at !== undefined) touchElement(at.region, at.key, WRITE, site);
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
    isShortCircuiting = value === undefined || value === null;
    return value;
  },

  resume(value: unknown): unknown {
    const wasCut = isShortCircuiting;
    isShortCircuiting = false;
    return wasCut || (value !== undefined && value !== null) ? value : failingLike(value);
  },
};
