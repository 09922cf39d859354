// What node:http does to its own objects and does not document. All that depends on it is here.
import type { IncomingMessage, Server, ServerResponse } from "node:http";
import { HeddleError } from "../../api/errors.js";

/** An `import` would run the module's getters, which load a WebSocket client. */
export const http = process.getBuiltinModule("node:http");

type Fields = Record<PropertyKey, unknown>;

/** One that this release of Node does not have names no property, which does no harm. */
function symbolOn(owner: object, description: string): symbol {
  return Object.getOwnPropertySymbols(owner).find((key) => key.description === description) ?? Symbol();
}

const plainServer = new http.Server();
const NEED_DRAIN = symbolOn(new http.OutgoingMessage(), "kNeedDrain");
const REQUEST_CLASS = symbolOn(plainServer, "IncomingMessage");
const RESPONSE_CLASS = symbolOn(plainServer, "ServerResponse");
const UNIQUE_HEADERS = symbolOn(plainServer, "kUniqueHeaders");
const DETACH_SIGNAL = symbolOn(http.IncomingMessage.prototype, "kDetachAbortSignal");

export type Incoming = IncomingMessage & {
  upgrade: boolean;
  joinDuplicateHeaders: boolean;
  _consuming: boolean;
  _readableState: { pipes: unknown[] };
  _dump(): void;
  /** The headers, or the trailers once `complete` is set. */
  _addHeaderLines(lines: readonly string[], count: number): void;
};

export type AppServer = Server & {
  joinDuplicateHeaders?: boolean;
  rejectNonStandardBodyWrites?: boolean;
  shouldUpgradeCallback?(req: IncomingMessage): boolean;
};

const fieldsOf = (value: object): Fields => value as Fields;

/**
 * Express changes the prototypes of each `req` and `res`, which defeats V8's caches for all that then touches
 * them. Objects that are made with those prototypes need no change, and Express runs twice as fast.
 */
export function adoptPrototypes(server: AppServer, app: object): void {
  const { request, response } = fieldsOf(app);
  const fields = fieldsOf(server);
  const { IncomingMessage, ServerResponse } = http;
  if (fields[REQUEST_CLASS] !== IncomingMessage || fields[RESPONSE_CLASS] !== ServerResponse) return;
  if (!(request instanceof IncomingMessage && response instanceof ServerResponse)) return;
  // A class could not be called like this.
  if ([IncomingMessage, ServerResponse].some((base) => `${base}`.startsWith("class"))) return;
  function Request(this: object, socket: object): void {
    (IncomingMessage as unknown as typeof Request).call(this, socket);
  }
  function Response(this: object, req: object, options?: object): void {
    (ServerResponse as unknown as typeof Response).call(this, req, options);
  }
  fields[REQUEST_CLASS] = Object.assign(Request, { prototype: request });
  fields[RESPONSE_CLASS] = Object.assign(Response, { prototype: response });
}

export function createRequest(server: AppServer, socket: object): Incoming {
  const RequestClass = fieldsOf(server)[REQUEST_CLASS] ?? http.IncomingMessage;
  const req = new (RequestClass as new (socket: object) => Incoming)(socket);
  req.joinDuplicateHeaders = server.joinDuplicateHeaders ?? false;
  return req;
}

export function createResponse(server: AppServer, req: Incoming): ServerResponse {
  const ResponseClass = fieldsOf(server)[RESPONSE_CLASS] ?? http.ServerResponse;
  const options = server.rejectNonStandardBodyWrites ? { rejectNonStandardBodyWrites: true } : undefined;
  const res = new (ResponseClass as new (req: Incoming, options?: object) => ServerResponse)(req, options);
  const unique = fieldsOf(server)[UNIQUE_HEADERS];
  if (unique) fieldsOf(res)[UNIQUE_HEADERS] = unique;
  return res;
}

export function emitDrain(res: ServerResponse): void {
  if (!res.writableNeedDrain) return;
  fieldsOf(res)[NEED_DRAIN] = false;
  res.emit("drain");
}

export function emitClose(res: ServerResponse): void {
  if (res.closed) return;
  res.destroyed = true;
  fieldsOf(res)._closed = true;
  res.emit("close");
}

/** Keeps `req.signal` from firing when the socket of a finished request closes. */
export function detachSignal(req: Incoming): void {
  (fieldsOf(req)[DETACH_SIGNAL] as (() => void) | undefined)?.call(req);
}

/** Tries on a pair of objects what cannot be done without, so that on another Node the app does not start. */
export function checkInternals(): void {
  const req = createRequest(plainServer, {});
  const res = createResponse(plainServer, req);
  const works: Record<string, () => boolean> = {
    _addHeaderLines() {
      req._addHeaderLines?.(["Host", "a"], 2);
      return req.headers.host === "a";
    },
    _dump: () => typeof req._dump === "function",
    _consuming: () => req._consuming === false,
    _readableState: () => Array.isArray(req._readableState?.pipes),
    kNeedDrain() {
      fieldsOf(res)[NEED_DRAIN] = true;
      return res.writableNeedDrain;
    },
    _closed() {
      emitClose(res);
      return res.closed;
    },
  };
  const changed = Object.keys(works).filter((name) => !works[name]());
  if (changed.length > 0)
    throw new HeddleError(
      "HEDDLE_MODULE_LOAD_FAILED",
      `A (req, res) app cannot run in a thread on Node ${process.versions.node}, whose node:http has changed: ` +
        `${changed.join(", ")}. Use a Node that Heddle supports, or a newer Heddle.`,
    );
}
