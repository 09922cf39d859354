import { existsSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { type FSWatcher, watch } from "chokidar";
import { messageOf } from "../api/errors.js";
import type { Log } from "../api/log.js";
import { realPath } from "./deployment.js";

const LINK_INTERVAL = 250;
/** One save can be several writes, and chokidar reports only the first within 50 ms. */
const SETTLE_TIME = 100;

/** Calls back when one of a changing set of files is saved, created or removed. */
export class SourceWatcher {
  readonly #onChange: () => void;
  readonly #log: Log;
  #watcher: FSWatcher | undefined;
  #linkTimer: NodeJS.Timeout | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(onChange: () => void, log: Log) {
    this.#onChange = onChange;
    this.#log = log;
  }

  /** Watches these files from now on. One that changed after `readAt`, a `Date.now()`, counts as saved. */
  follow(files: string[], readAt: number): void {
    // Folders are watched rather than files, because many editors save by replacing the file.
    const paths = new Set(files.map(firstMissingStep));
    const folders = new Set([...paths].map(dirname));
    const watcher = watch([...folders], {
      depth: 0,
      ignoreInitial: true,
      ignored: (path) => !paths.has(path) && !folders.has(path),
    });
    watcher.on("all", () => this.#changed());
    watcher.on("error", (error) => this.#log.warn("Cannot watch for changes: %s", messageOf(error)));
    watcher.once("ready", () => {
      if (files.some((file) => changedSince(file, readAt))) this.#changed();
    });
    void this.#watcher?.close();
    this.#watcher = watcher;
  }

  /** Calls back too when one of these paths comes to lead elsewhere. Any step of it may be the link that moves. */
  followLinks(paths: string[]): void {
    const targets = (): string => paths.map(realPath).join("\0");
    let last = targets();
    this.#linkTimer = setInterval(() => {
      const now = targets();
      if (now !== last) this.#changed();
      last = now;
    }, LINK_INTERVAL);
  }

  close(): void {
    clearInterval(this.#linkTimer);
    void this.#watcher?.close();
  }

  #changed(): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(this.#onChange, SETTLE_TIME);
  }
}

/** The path itself, or the outermost of its folders that does not exist yet. */
function firstMissingStep(path: string): string {
  const parent = dirname(path);
  return parent === path || existsSync(parent) ? path : firstMissingStep(parent);
}

function changedSince(file: string, time: number): boolean {
  try {
    const { ctimeMs } = statSync(file);
    // A time in the future, from another machine's clock, would reload without end.
    return ctimeMs >= time && ctimeMs <= Date.now() + 1;
  } catch {
    return false;
  }
}
