import { checkFunction, checkMilliseconds, checkString } from "../../api/arguments.js";
import { LSI_ERROR, LSI_OK } from "../../api/constants.js";
import type { LoopApi } from "../../api/session.js";
import { createBaseApi } from "../../session/base-api.js";
import type { LoadedModule } from "./loaded-module.js";
import { checkDataLevel } from "./module-data.js";
import type { ModuleRuntime } from "./runtime.js";

const LONGEST_TIMEOUT = 2 ** 31 - 1;

export function createLoopApi(core: ModuleRuntime, module: LoadedModule): LoopApi {
  const { timers, envHandlers } = core;
  return {
    ...createBaseApi(core, module.name, () => core.serverConfigOf(module)),
    ...core.sharedApi,

    init_module_data(release, level) {
      checkDataLevel(level);
      if (release !== undefined) checkFunction("init_module_data's release", release);
      module.releasers[level] = release;
      return LSI_OK;
    },

    register_env_handler(name, cb) {
      checkString("register_env_handler's name", name);
      checkFunction("register_env_handler's callback", cb);
      envHandlers.set(name, [...(envHandlers.get(name) ?? []), { module, cb }]);
      return LSI_OK;
    },

    set_timer(ms, repeat, cb) {
      checkMilliseconds("set_timer's ms", ms);
      checkFunction("set_timer's callback", cb);
      if (core.closed) return LSI_ERROR;
      const id = ++core.lastTimerId;
      const fire = (): void => {
        if (!repeat) timers.delete(id);
        // The race detector must see which request set the timer, before the context is made clean.
        core.runAs(undefined, () => core.notifyModule(module, "A timer", cb));
      };
      const timer = (repeat ? setInterval : setTimeout)(fire, Math.min(ms, LONGEST_TIMEOUT));
      timers.set(id, { module, timer });
      return id;
    },

    remove_timer(id) {
      clearTimeout(timers.get(id)?.timer);
      return timers.delete(id) ? LSI_OK : LSI_ERROR;
    },
  };
}
