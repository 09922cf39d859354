import {
  LSI_FLAG_ENABLED,
  LSI_FLAG_TRANSFORM,
  LSI_HKPT_HTTP_BEGIN,
  LSI_HKPT_HTTP_END,
  LSI_HKPT_RECV_REQ_HEADER,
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

/** The same for a request. */
export const HTTP_POINTS = ((2 << LSI_HKPT_HTTP_END) - 1) & ~L4_POINTS;
/** Those that come before a request's context is known. */
export const EARLY_POINTS = (1 << LSI_HKPT_HTTP_BEGIN) | (1 << LSI_HKPT_RECV_REQ_HEADER);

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

/** For a message: "URI_MAP and HTTP_AUTH hook". */
export const pointNames = (points: number): string =>
  `${HOOK_POINT_NAMES.filter((_, point) => points & (1 << point)).join(" and ")} hook`;

export const hookLabel = (hook: Hook): string => `The ${HOOK_POINT_NAMES[hook.point]} hook`;
