import { importModuleOnLoop } from "../../adapters/loading/import-module.js";
import { HeddleError } from "../../api/errors.js";
import { configError } from "../../config/config-error.js";
import { logError } from "../../session/handler-outcome.js";
import { LoadedModule } from "./loaded-module.js";
import { createLoopApi } from "./loop-api.js";
import type { ModuleRuntime } from "./runtime.js";

/** @param urls the compiled files, in the order of `config.modules`. */
export async function loadModules(core: ModuleRuntime, urls: readonly string[]): Promise<void> {
  const { config, modules } = core;
  for (const [index, entry] of config.modules.entries()) {
    const definition = await core.runAs(undefined, () => importModuleOnLoop(urls[index], entry.path));
    const name = (config.autoNames && definition.name) || entry.name;
    const namesake = modules.find((module) => module.name === name);
    if (namesake) {
      const problem = `${entry.path} and ${namesake.entry.path} are both named "${name}"; give one another name`;
      throw configError(config.file, entry.keyPath, problem);
    }
    modules.push(
      new LoadedModule(index, name, entry, urls[index], definition, (m) => createLoopApi(core, m)),
    );
  }
}

export async function initModules(core: ModuleRuntime & { routes: { refresh(): void } }): Promise<void> {
  for (const module of core.modules) {
    const { api, definition } = module;
    const { reqhandler, config_parser } = definition;
    const hooks = [...(definition.serverhook ?? [])];
    try {
      const result = await core.runAs(undefined, () => definition.init_pf?.(api));
      module.failed = typeof result === "number" && result < 0;
      if (module.failed) api.log.error("Module %s is disabled: its init_pf returned %d", module.name, result);
    } catch (error) {
      module.failed = true;
      logError(api.log, error, `Module ${module.name} is disabled: its init_pf failed`);
    }
    if (module.failed) core.stopTimers(module);
    if (definition.reqhandler !== reqhandler) throw setTooLate(module, "reqhandler");
    if (definition.config_parser !== config_parser) throw setTooLate(module, "config_parser");
    const hooksNow = definition.serverhook ?? [];
    if (hooksNow.length !== hooks.length || hooksNow.some((hook, at) => hook !== hooks[at]))
      throw setTooLate(module, "serverhook");
  }
  core.routes.refresh();
}

const setTooLate = ({ name }: LoadedModule, field: string): HeddleError =>
  new HeddleError(
    "HEDDLE_INVALID_MODULE",
    `Module ${name} sets its ${field} in init_pf, which is too late: routes, hooks and threads are set up from what its file exports. Put ${field} in the exported object.`,
  );
