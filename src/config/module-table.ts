// The server's modules, and the references to them from the levels below.
import { readdirSync } from "node:fs";
import { basename, extname, join, resolve } from "node:path";
import { HOOK_POINT_NAMES } from "../api/hook-points.js";
import { nearest, suggestion } from "../api/nearest.js";
import { isFile } from "../files/paths.js";
import { MODULE_EXTENSIONS } from "./bounds.js";
import { type Fault, keyPathOf } from "./config-error.js";
import { resolveParams } from "./params.js";
import type { ModuleEntry, ModuleSetting, ModuleSettings } from "./resolved.js";
import type { ConfigInput, SettingInput } from "./schema.js";

export const moduleNameOf = (file: string): string => basename(file, extname(file));

export class ModuleTable {
  readonly entries: ModuleEntry[] = [];
  /** Modules listed by file may name themselves, so a reference to one can be checked only once they are loaded. */
  readonly autoNames: boolean;
  readonly #folder: string;
  readonly #fault: Fault;

  constructor({ modules, modulesDir }: ConfigInput, root: string, fault: Fault) {
    this.#folder = resolve(root, modulesDir);
    this.#fault = fault;
    this.autoNames = Array.isArray(modules);
    if (Array.isArray(modules)) {
      for (const [index, file] of modules.entries()) this.#addFile(resolve(root, file), `modules[${index}]`);
      return;
    }
    for (const [name, given] of Object.entries(modules)) {
      const keyPath = keyPathOf("modules", name);
      const path = given.path ? resolve(root, given.path) : this.#fileInFolder(name);
      if (!path) throw fault(keyPath, `${this.#noFileFor(name, [])} Or give the module a path.`);
      const priority = this.#priorities(given.priority, `${keyPath}.priority`);
      this.entries.push({ name, path, priority, ...this.#setting(given, keyPath) });
    }
  }

  /** Checks a handler's name. One that names a file in `modulesDir` registers that module. */
  useHandler(name: string, keyPath: string): string {
    if (this.#names().includes(name)) return name;
    const path = this.#fileInFolder(name);
    if (path) this.entries.push({ name, path, priority: {}, params: [], keyPath });
    else if (!this.autoNames) {
      throw this.#fault(keyPath, `"${name}" is not in modules, and ${this.#noFileFor(name, this.#names())}`);
    }
    return name;
  }

  /** Call this after every {@link useHandler}. */
  settings(given: Record<string, SettingInput>, levelPath: string): ModuleSettings {
    const entries = Object.entries(given).map(([name, setting]) => {
      const keyPath = keyPathOf(`${levelPath}.modules`, name);
      if (this.autoNames || this.#names().includes(name)) return [name, this.#setting(setting, keyPath)];
      const advice = this.#fileInFolder(name) ? "Add it there first." : suggestion(name, this.#names());
      throw this.#fault(keyPath, `"${name}" is not in the top-level modules. ${advice}`);
    });
    return Object.fromEntries(entries);
  }

  #names(): string[] {
    return this.entries.map(({ name }) => name);
  }

  #addFile(path: string, keyPath: string): void {
    if (this.entries.some((entry) => entry.path === path)) return;
    this.entries.push({ name: moduleNameOf(path), path, priority: {}, params: [], keyPath });
  }

  #setting({ enabled, params }: SettingInput, keyPath: string): ModuleSetting {
    const setting = { params: resolveParams(params, `${keyPath}.params`, this.#fault), keyPath };
    return enabled === undefined ? setting : { enabled, ...setting };
  }

  #priorities(given: Record<string, number>, keyPath: string): Record<string, number> {
    const entries = Object.entries(given).map(([key, priority]) => {
      const point = key.toUpperCase().replace(/^LSI_HKPT_/, "");
      if (HOOK_POINT_NAMES.includes(point)) return [point, priority];
      throw this.#fault(
        keyPathOf(keyPath, key),
        `unknown hook point. ${suggestion(point, HOOK_POINT_NAMES)}`,
      );
    });
    return Object.fromEntries(entries);
  }

  #fileInFolder(name: string): string | undefined {
    if (name !== basename(name)) return undefined;
    return MODULE_EXTENSIONS.map((extension) => join(this.#folder, name + extension)).find(isFile);
  }

  #noFileFor(name: string, otherNames: string[]): string {
    let files: string[] = [];
    try {
      files = readdirSync(this.#folder).filter((file) => MODULE_EXTENSIONS.includes(extname(file)));
    } catch {}
    const near = nearest(name, [...otherNames, ...files.map(moduleNameOf)]);
    const advice = near === undefined ? "" : ` Did you mean "${near}"?`;
    return `there is no ${name}.ts, .mts, .js or .mjs in ${this.#folder}.${advice}`;
  }
}
