import {
  LSI_FLAG_ENABLED,
  LSI_FLAG_TRANSFORM,
  LSI_HKPT_HTTP_BEGIN,
  LSI_HOOK_NORMAL,
} from "../../api/constants.js";
import { HOOK_POINT_NAMES } from "../../api/hook-points.js";
import { isTransformFilter } from "../../session/transform-filter.js";
import type { LoadedModule } from "./loaded-module.js";

export interface Hook {
  readonly module: LoadedModule;
  readonly point: number;
  readonly cb: (param: object) => unknown;
  readonly priority: number;
  readonly flag: number;
}

/** A bit for each hook point of a connection. */
export const L4_POINTS = (1 << LSI_HKPT_HTTP_BEGIN) - 1;

/** Every registered hook, by hook point, in the order of running. */
export type HookTable = readonly (readonly Hook[])[];

export function buildHookTable(modules: readonly LoadedModule[]): HookTable {
  const table = HOOK_POINT_NAMES.map((): Hook[] => []);
  for (const module of modules) {
    for (const { index, cb, priority, flag } of module.definition.serverhook ?? []) {
      table[index].push({
        module,
        point: index,
        cb: cb as Hook["cb"],
        priority: module.entry.priority[HOOK_POINT_NAMES[index]] ?? priority ?? LSI_HOOK_NORMAL,
        flag: (flag ?? LSI_FLAG_ENABLED) | (isTransformFilter(cb) ? LSI_FLAG_TRANSFORM : 0),
      });
    }
  }
  // The sort is stable, so ties stay in the order of registration.
  return table.map((hooks) => hooks.sort((a, b) => a.priority - b.priority));
}

export const hookLabel = (hook: Hook): string => `The ${HOOK_POINT_NAMES[hook.point]} hook`;
