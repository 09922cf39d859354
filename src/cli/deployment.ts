// Where the code to serve is. A deploy may move a link, such as `current`, that the server was started through.
import { lstatSync, realpathSync } from "node:fs";
import { dirname, isAbsolute, join, relative, resolve, sep } from "node:path";
import { fileURLToPath } from "node:url";
import { applyEnv, type EnvChanges, type EnvOptions, nodeEnvFiles, readEnvFiles } from "./environment.js";
import { CommandError } from "./exit-codes.js";

const OWN_FOLDER = dirname(fileURLToPath(import.meta.url));

/** What one generation of workers is started from. No link is left in its paths. */
export interface Release {
  cwd: string;
  /** The folder of the worker's entry file, in the Heddle that this release has installed. */
  cliFolder: string;
  env: NodeJS.ProcessEnv;
}

interface Paths extends EnvOptions {
  files: string[];
  config?: string;
}

export class Deployment {
  /** The working directory, by way of its link if it has one. */
  readonly folder: string;
  readonly #options: Paths;
  readonly #env = { ...process.env };
  readonly #script: string;

  /** @param undo see `undoPreloads`. */
  constructor(options: Paths, undo: EnvChanges) {
    const cwd = process.cwd();
    // pm2 starts a script of its own, which imports ours.
    const script = process.env.pm_exec_path ?? process.argv[1] ?? "";
    this.#options = options;
    this.folder = linkTo(cwd, [script, options.config ?? "", ...options.files]);
    const ours = realPath(script) === join(OWN_FOLDER, "main.js") ? script : join(OWN_FOLDER, "main.js");
    this.#script = isWithin(cwd, ours) ? join(this.folder, relative(cwd, ours)) : ours;
    applyEnv(undo, this.#env);
  }

  /** The release that the links lead to now. */
  release(): Release {
    const cwd = realPath(this.folder);
    if (cwd === undefined) throw new CommandError(`The working directory ${this.folder} is not there.`);
    const script = realPath(this.#script);
    const env = { ...readEnvFiles(this.#options, cwd), ...this.#env };
    return { cwd, cliFolder: script === undefined ? OWN_FOLDER : dirname(script), env };
  }

  /** Files that may set variables, whether they exist or not. */
  envFiles({ cwd }: Release, root: string): string[] {
    const { envFile = [], envFileIfExists = [] } = this.#options;
    const names = [...envFile, ...envFileIfExists, ...nodeEnvFiles(), ".env", join(root, ".env")];
    return names.map((name) => resolve(cwd, name));
  }

  /** The paths that the server was given, which may lead through links. */
  get entrances(): string[] {
    const { config, files } = this.#options;
    return [".", config ?? ".", ...files].map((path) => resolve(this.folder, path));
  }
}

export function realPath(path: string): string | undefined {
  try {
    return realpathSync.native(path);
  } catch {
    return undefined;
  }
}

/** A process knows only the real path of its directory. The link shows in `PWD`, or in a path that it was given. */
function linkTo(cwd: string, given: string[]): string {
  const { PWD = "" } = process.env;
  const named = [PWD, ...given.filter(isAbsolute).flatMap(ancestors)].filter(
    (path) => isAbsolute(path) && realPath(path) === cwd,
  );
  const link = named.find((path) => path !== cwd);
  if (link !== undefined || PWD === cwd) return link ?? cwd;
  // systemd and container runtimes set no PWD. Deploy tools keep `current` beside the folder of releases.
  for (const current of ancestors(dirname(cwd)).map((folder) => join(folder, "current"))) {
    const target = realPath(current);
    if (target !== undefined && isWithin(target, cwd) && lstatSync(current).isSymbolicLink())
      return join(current, relative(target, cwd));
  }
  return cwd;
}

function ancestors(path: string): string[] {
  return dirname(path) === path ? [path] : [path, ...ancestors(dirname(path))];
}

function isWithin(folder: string, path: string): boolean {
  return path === folder || path.startsWith(folder + sep);
}
