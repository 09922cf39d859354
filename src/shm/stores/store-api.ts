import { checkInteger, checkTextOrBytes, invalidArgument } from "../../api/arguments.js";
import type { LoopStore, ThreadStore } from "../../api/shared.js";
import { decodeValue, encodeValue } from "./format.js";
import type { StoreOperation, StoreRequest } from "./operations.js";

type Call = (request: StoreRequest) => unknown;

/** Escaped, it still fits in a file name. */
const MAX_NAME_BYTES = 80;
const MAX_KEY_BYTES = 1024;
const MAX_VALUE_BYTES = 16 * 2 ** 20;
/** About 140 years. */
const MAX_TTL_MS = 2 ** 42;

/** UTF-8 would turn every lone surrogate into one and the same character. */
function checkWellFormed(what: string, text: string): void {
  if (!text.isWellFormed()) throw invalidArgument(what, "well-formed Unicode", text);
}

function checkedText(what: string, text: unknown, maxBytes: number): string {
  if (typeof text !== "string" || text === "" || Buffer.byteLength(text) > maxBytes) {
    throw invalidArgument(what, `a string of 1 to ${maxBytes} bytes`, text);
  }
  checkWellFormed(what, text);
  return text;
}

const checkedKey = (key: unknown): string => checkedText("A store's key", key, MAX_KEY_BYTES);

function checkedTtl(ttlMs: unknown): number {
  if (ttlMs === undefined) return 0;
  checkInteger("A store's ttlMs", ttlMs, 1, MAX_TTL_MS);
  return ttlMs;
}

function putOperation(op: "set" | "add", key: unknown, value: unknown, ttlMs: unknown): StoreOperation {
  checkTextOrBytes("A store's value", value);
  const size = Buffer.byteLength(value);
  if (size > MAX_VALUE_BYTES) throw invalidArgument("The size of a store's value", "at most 16 MiB", size);
  if (typeof value === "string") checkWellFormed("A store's value", value);
  return { op, key: checkedKey(key), value: encodeValue(value), ttlMs: checkedTtl(ttlMs) };
}

function incrOperation(key: unknown, by: number, ttlMs: unknown): StoreOperation {
  if (!Number.isSafeInteger(by)) throw invalidArgument("incr's by", "a whole number", by);
  return { op: "incr", key: checkedKey(key), by, ttlMs: checkedTtl(ttlMs) };
}

/** Only `get` answers with bytes. */
const decodeAnswer = (answer: unknown): unknown =>
  answer instanceof Uint8Array ? decodeValue(answer) : answer;

/** @param run is given the checking of the arguments too, so that on the loop a wrong one rejects. */
function storeCalls(run: (operation: () => StoreOperation) => unknown): Record<keyof ThreadStore, unknown> {
  return {
    get: (key: unknown) => run(() => ({ op: "get", key: checkedKey(key) })),
    set: (key: unknown, value: unknown, ttlMs: unknown) => run(() => putOperation("set", key, value, ttlMs)),
    add: (key: unknown, value: unknown, ttlMs: unknown) => run(() => putOperation("add", key, value, ttlMs)),
    delete: (key: unknown) => run(() => ({ op: "delete", key: checkedKey(key) })),
    incr: (key: unknown, by = 1, ttlMs: unknown = undefined) => run(() => incrOperation(key, by, ttlMs)),
  };
}

export function createThreadStore(name: string, call: Call): ThreadStore {
  const store = checkedText("store's name", name, MAX_NAME_BYTES);
  return storeCalls((operation) => decodeAnswer(call({ ...operation(), store }))) as ThreadStore;
}

export function createLoopStore(name: string, call: Call): LoopStore {
  const store = checkedText("store's name", name, MAX_NAME_BYTES);
  return storeCalls(async (operation) => decodeAnswer(await call({ ...operation(), store }))) as LoopStore;
}
