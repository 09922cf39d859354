// Opens a load on the event loop, and carries it to threads.
import { existsSync, readFileSync } from "node:fs";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { deserialize, serialize } from "node:v8";
import { getEnvironmentData, setEnvironmentData, threadId } from "node:worker_threads";
import { realFile } from "../files/load-error.js";
import { addLoad, findLoad, type Load, type Rewriter } from "./loads.js";
import { HOOKS_NEED_THREAD, registerHooks } from "./register.js";
import { reach } from "./resolve.js";

export interface CompiledModules {
  /** For `importCompiled`, here or in a thread that is started from here. One for each file given. */
  readonly urls: string[];
  /** The user's files that have been loaded so far. */
  readonly sources: string[];
  /** Call it when no thread will load them any more. */
  dispose(): void;
}

type Options = { transform?: Rewriter };
let count = 0;

/** Prepares to import files. Each call gives fresh instances of them, and of the user's files that they import. */
export async function compileModules(files: string[], { transform }: Options = {}): Promise<CompiledModules> {
  const id = `${threadId}.${++count}`;
  const urls = files.map((file) => `${pathToFileURL(realFile(resolve(file)))}?heddle=${id}`);
  if (files.length > 0) registerHooks();
  const latest = () => findLoad((load) => load.id === id) as Load;
  shareWithThreads(addLoad({ id, rewriter: transform }));
  return {
    urls,
    get sources() {
      return [...latest().watched.keys()];
    },
    dispose() {
      setEnvironmentData(`heddle:${id}`, undefined as never);
      addLoad({ ...latest(), sources: new Map(), links: new Map() });
    },
  };
}

/** In shared memory, because every new Worker is given a copy of all environment data. */
export function shareWithThreads({ id, rewriter, sources, links, flags }: Load): void {
  const bytes = serialize({ sources, links, flags });
  const shared = new Uint8Array(new SharedArrayBuffer(bytes.length));
  shared.set(bytes);
  setEnvironmentData(`heddle:${id}`, { shared, rewriter });
}

/** Takes up, in a thread, the load that the loop has shared. It is spared a helper thread if it can be. */
export function joinLoad(id: string): Load {
  const { shared, rewriter } = Object(getEnvironmentData(`heddle:${id}`));
  const { sources, links, flags }: Load = deserialize(shared);
  const needsHooks = ([file, { code }]: [string, { code: string }]): boolean =>
    !existsSync(file) || readFileSync(file, "utf8") !== code || /\bimport\s*\(/.test(code);
  if (!HOOKS_NEED_THREAD || rewriter || sources.size === 0 || [...sources].some(needsHooks))
    flags.set("hooked", true);
  registerHooks(flags.has("hooked"));
  const load = addLoad({ id, rewriter, sources, links, flags, inThread: true });
  // Without hooks for `import`, those for `require` must be told which files are the user's.
  if (!flags.has("hooked")) for (const file of sources.keys()) reach(load, file);
  return load;
}

/** From here on, all that this thread loads gets TypeScript, "heddle" and the rewriter. Returns the load's id. */
export function hookThread(rewriter?: Rewriter): string {
  registerHooks();
  const flags = new Map([["open", true]]);
  return addLoad({ id: `${threadId}.${++count}`, rewriter, inThread: true, flags }).id;
}
