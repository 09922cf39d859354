// Frameworks are told apart by their members, since none of them is a dependency.
import type { IncomingMessage, ServerResponse } from "node:http";
import type { ThreadSession } from "../../api/session.js";

export type AppKind = "fetch" | "node";

/** What `fetchHandler` takes: a function from a `Request` to a `Response`. */
export type FetchApp = (
  request: Request,
  env: { session: ThreadSession },
) => Response | PromiseLike<Response>;

/** An Express app, or any other listener for `node:http`. */
export type RequestListener = (req: IncomingMessage, res: ServerResponse) => unknown;

/** A Koa app. */
interface KoaApp {
  /** Returns its request listener. */
  callback(): RequestListener;
}

/** A Fastify instance. */
interface FastifyApp {
  /** Is given the requests. */
  server: object;
  /** Called in each thread before its first request. */
  ready(): PromiseLike<unknown>;
  /** Called when a thread ends. */
  close(): PromiseLike<unknown>;
}

/** An `http.Server`. */
interface NodeServer {
  /** Never called. */
  listen(): unknown;
  /** Called with `request`, `upgrade` and, when a thread ends, `close`. */
  emit(event: string): unknown;
}

/** What `nodeHandler` takes: an app that was written for `node:http`. */
export type NodeApp = RequestListener | KoaApp | FastifyApp | NodeServer;

/** Where a request's stand-in keeps its session. */
export const SESSION = Symbol("session");

export const LISTENS = `it calls listen() itself, and Heddle does the listening. Replace that call with:

  export default app;

In CommonJS that is: module.exports = app. Give the port with --port, or under listeners in the configuration.`;

const has = (value: unknown, ...methods: string[]): boolean =>
  methods.every((name) => typeof Object(value)[name] === "function");

export const isKoa = (app: unknown): app is KoaApp => has(app, "callback", "use");
export const isFastify = (app: unknown): app is FastifyApp => has(app, "ready", "close", "routing");
export const isServer = (app: unknown): app is NodeServer =>
  typeof app === "object" && has(app, "listen", "emit", "setTimeout");
export const hasFetch = (app: unknown): app is { fetch: FetchApp } => has(app, "fetch");

export const isNodeApp = (app: unknown): app is NodeApp =>
  typeof app === "function" || isKoa(app) || isFastify(app) || isServer(app);
