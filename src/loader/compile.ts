// Opens a load on the event loop, and carries it to threads.
import { existsSync, readFileSync, realpathSync } from "node:fs";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { deserialize, serialize } from "node:v8";
import { getEnvironmentData, setEnvironmentData, threadId } from "node:worker_threads";
import { loadError } from "./load-error.js";
import { addLoad, findLoad, type Load, type Rewriter, type Source } from "./loads.js";
import { readText, whyUnreadable } from "./read-text.js";
import { HOOKS_NEED_THREAD, registerHooks } from "./register.js";

export interface CompiledModules {
  /** For `importCompiled`, here or in a thread that is started from here. One for each file given. */
  readonly urls: string[];
  /** The user's files that have been loaded so far. */
  readonly sources: string[];
  /** Call it when no thread will load them any more. */
  dispose(): void;
}

let count = 0;

/** Prepares to import files. Each call gives fresh instances of them, and of the user's files that they import. */
export async function compileModules(
  files: string[],
  { transform: rewriter }: { transform?: Rewriter } = {},
): Promise<CompiledModules> {
  const id = `${threadId}.${++count}`;
  const urls = files.map((file) => {
    try {
      readText(file);
      return `${pathToFileURL(realpathSync(file))}?heddle=${id}`;
    } catch (error) {
      throw Object.assign(loadError(resolve(file), whyUnreadable(error)), {
        sources: files.map((each) => resolve(each)),
      });
    }
  });
  if (files.length > 0) registerHooks();
  const load = addLoad({ id, rewriter });
  shareWithThreads(load);
  return {
    urls,
    get sources() {
      return [...(findLoad((each) => each.id === id) ?? load).watched.keys()];
    },
    dispose() {
      setEnvironmentData(`heddle:${id}`, undefined as never);
      addLoad({ ...findLoad((each) => each.id === id), id, sources: new Map(), links: new Map() });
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

const runsAsItLies = ([file, { code }]: [string, Source]): boolean =>
  existsSync(file) && readFileSync(file, "utf8") === code && !/\bimport\s*\(/.test(code);

/** Takes up, in a thread, the load that the loop has shared. */
export function joinLoad(id: string): Load {
  const { shared, rewriter } = getEnvironmentData(`heddle:${id}`) as {
    shared: Uint8Array;
    rewriter?: Rewriter;
  };
  const { sources, links, flags }: Load = deserialize(shared);
  const hooked =
    !HOOKS_NEED_THREAD ||
    !!rewriter ||
    !!flags.get("hooked") ||
    sources.size === 0 ||
    ![...sources].every(runsAsItLies);
  registerHooks(hooked);
  return addLoad({
    id,
    rewriter,
    sources,
    links,
    inThread: true,
    flags: new Map(Object.entries({ open: true, hooked })),
  });
}

/** From here on, all that this thread loads gets TypeScript, "heddle" and the rewriter. Returns the load's id. */
export function hookThread(rewriter?: Rewriter): string {
  registerHooks();
  const flags = new Map([["open", true]]);
  return addLoad({ id: `${threadId}.${++count}`, rewriter, inThread: true, flags }).id;
}
