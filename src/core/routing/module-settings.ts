import * as lsi from "../../api/constants.js";
import { messageOf } from "../../api/errors.js";
import { suggestion } from "../../api/nearest.js";
import { configError } from "../../config/config-error.js";
import type { ModuleSetting } from "../../config/resolved.js";
import type { LoadedModule } from "../modules/loaded-module.js";
import type { ModuleRuntime } from "../modules/runtime.js";
import type { Scope } from "./scope.js";

const LEVEL_NAMES = new Map([
  [lsi.LSI_CFG_SERVER, "server"],
  [lsi.LSI_CFG_LISTENER, "listener"],
  [lsi.LSI_CFG_VHOST, "virtual host"],
  [lsi.LSI_CFG_CONTEXT, "context"],
]);

/** Applies what one level says of one module, over what the scope has inherited. */
export function applySetting(
  core: ModuleRuntime,
  scope: Scope,
  module: LoadedModule,
  setting: ModuleSetting,
  level: number,
  levelName: string,
): void {
  const { index, definition } = module;
  scope.enabled[index] = setting.enabled ?? scope.enabled[index] ?? true;
  if (setting.enabled !== undefined && level !== lsi.LSI_CFG_SERVER) scope.switched.add(module);
  if (setting.params.length === 0) return;
  checkKeys(core, module, setting, level);
  const inherited = scope.configs[index];
  try {
    const params = setting.params.map((param) => ({ ...param }));
    const parse = (): unknown => definition.config_parser?.parse_config(params, inherited, level, levelName);
    scope.configs[index] = core.runAs(undefined, parse);
  } catch (error) {
    const problem = `module ${module.name} refused these: ${messageOf(error)}`;
    throw configError(core.config.file, `${setting.keyPath}.params`, problem);
  }
  if (scope.configs[index] !== inherited) core.parsedConfigs.push({ module, config: scope.configs[index] });
}

function checkKeys(core: ModuleRuntime, module: LoadedModule, setting: ModuleSetting, level: number): void {
  const keys = module.definition.config_parser?.config_keys ?? [];
  for (const { key } of setting.params) {
    const fail = (problem: string): Error =>
      configError(core.config.file, `${setting.keyPath}.params.${key}`, problem);
    const known = keys.find(({ config_key }) => config_key === key);
    if (keys.length === 0) throw fail(`module ${module.name} takes no parameters`);
    if (!known) {
      const names = keys.map(({ config_key }) => config_key);
      throw fail(`module ${module.name} has no such parameter. ${suggestion(key, names)}`);
    }
    const allowed = known.level || level;
    if ((allowed & level) === 0) {
      const places = [...LEVEL_NAMES].filter(([bit]) => allowed & bit).map(([, name]) => name);
      throw fail(`module ${module.name} takes this only at the ${places.join(" or ")} level`);
    }
  }
}
