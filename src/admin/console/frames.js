import { element } from "./dom.js";

/** Frames of Node and of the engine are dimmed, so that the module's own stand out. */
const isScenery = (frame) =>
  /^at /.test(frame) &&
  /\(node:|at node:|<anonymous>\)|\/piscina\/|\/node_modules\/heddle\/|\/(dist\/merged|(dist|src)\/(mt|notifiers|session|shm|race))\//.test(
    frame,
  );

/** Leaves out the engine's frames below the module's, which are the same for every request. */
export function framesOf(stack) {
  const lines = stack.split("\n").map((line) => line.trim());
  const end = lines.findLastIndex((line) => /^at /.test(line) && !isScenery(line)) + 1 || lines.length;
  return lines.slice(0, end).map((line) => element("div", isScenery(line) ? "quiet" : "", line));
}
