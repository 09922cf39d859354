import { HeddleError } from "../api/errors.js";

/** @param place a source's path, perhaps followed by `:line:column`. */
export function loadError(place: string, problem: string, cause?: unknown): HeddleError {
  const options = cause === undefined ? undefined : { cause };
  return new HeddleError("HEDDLE_MODULE_LOAD_FAILED", `Cannot load ${place}: ${problem}`, options);
}

/** A load error that came after `sources` were read: a watcher waits for one of them to change. */
export interface FailedSources {
  sources?: string[];
}
