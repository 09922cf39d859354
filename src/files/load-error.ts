import { realpathSync } from "node:fs";
import { HeddleError } from "../api/errors.js";
import { readText, whyUnreadable } from "./read-text.js";

/** @param place a file's path, perhaps followed by `:line:column`. */
export function loadError(place: string, problem: string, cause?: unknown): HeddleError {
  const options = cause === undefined ? undefined : { cause };
  return new HeddleError("HEDDLE_MODULE_LOAD_FAILED", `Cannot load ${place}: ${problem}`, options);
}

/** Returns the real path of a file that can be read as text. Otherwise throws, with the path for a watcher. */
export function realFile(path: string): string {
  try {
    readText(path);
    return realpathSync(path);
  } catch (error) {
    throw Object.assign(loadError(path, whyUnreadable(error)), { sources: [path] });
  }
}
