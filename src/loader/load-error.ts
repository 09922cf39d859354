// From what a failed import throws to a message that names the file and the cause.
import { fileURLToPath } from "node:url";
import { HeddleError, messageOf } from "../api/errors.js";
import { ENGINE_PLACES } from "../api/user-frames.js";
import { loadError } from "../files/load-error.js";
import { isTyped } from "../typescript/project.js";
import { translate } from "../typescript/translate.js";
import { TAG } from "./import-hooks.js";
import type { Load } from "./loads.js";

/** A load error that came after `sources` were read: a watcher waits for one of them to change. */
export type FailedSources = { sources?: string[] };

export function explained(error: unknown, sourcePath: string, load: Load): Error {
  const { name, code, explanation, stack } = Object(error);
  if (explanation || code === "HEDDLE_MODULE_LOAD_FAILED")
    return new HeddleError("HEDDLE_MODULE_LOAD_FAILED", explanation ?? messageOf(error));
  try {
    // Node does not say where a syntax error lies.
    for (const [file, { code }] of load.sources)
      if (name === "SyntaxError" && !isTyped(file)) translate(file, { text: code });
  } catch (located) {
    return located as Error;
  }
  const frames = `${stack}`.matchAll(/^ +at (?:async )?(?:.*? \()?((?:file:|\/|\w:\\).+:\d+:\d+)\)?$/gm);
  const [, frame] =
    [...frames].find(([, at]) => ![...ENGINE_PLACES, "node_modules"].some((not) => at.includes(not))) ?? [];
  const place = frame?.startsWith("file:") ? fileURLToPath(frame.replace(TAG, "")) : frame;
  return loadError(
    sourcePath,
    messageOf(error).replace(TAG, "") + (place ? ` (thrown at ${place})` : ""),
    error,
  );
}
