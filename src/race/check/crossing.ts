import { isMap, isProxy, isSet, isSharedArrayBuffer } from "node:util/types";
import { threadId } from "node:worker_threads";
import { type Checker, memoryOf } from "./checker.js";

// A structured clone of a SharedArrayBuffer is a new object, and nothing in it says which memory it is.
// Within one clone an object keeps its identity, so a label that travels with the value can say.
export type Labels = [buffer: SharedArrayBuffer, name: string, identity: string][];

let unnamedBuffers = 0;

/** A buffer that a module made for itself is checked too, from when the engine first carries it. */
export function labelsFor(
  checker: Checker,
  value: unknown,
  name = () => "(a module's own buffer)",
): Labels | undefined {
  const labels: Labels = [];
  for (const buffer of sharedBuffersIn(value)) {
    const memory = memoryOf(buffer) ?? checker.watch(buffer, name(), `own ${threadId} ${unnamedBuffers++}`);
    if (memory !== undefined) labels.push([buffer, memory.name, memory.identity]);
  }
  return labels.length > 0 ? labels : undefined;
}

/** It runs none of the module's code: no getter and no proxy trap. */
export function sharedBuffersIn(root: unknown): SharedArrayBuffer[] {
  const buffers: SharedArrayBuffer[] = [];
  const objects = new Set<object>();
  const visit = (value: unknown) => {
    if (typeof value === "object" && value !== null && !isProxy(value)) objects.add(value);
  };
  visit(root);
  for (const object of objects) {
    if (isSharedArrayBuffer(object)) buffers.push(object);
    else if (ArrayBuffer.isView(object)) visit(object.buffer);
    else if (isSet(object)) Set.prototype.forEach.call(object, visit);
    else if (isMap(object)) Map.prototype.forEach.call(object, (value, key) => visit([key, value]));
    else for (const key of Object.keys(object)) visit(Object.getOwnPropertyDescriptor(object, key)?.value);
  }
  return buffers;
}
