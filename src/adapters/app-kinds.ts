// Frameworks are told apart by their members, since none of them is a dependency.
import type { IncomingMessage, ServerResponse } from "node:http";
import type { ThreadSession } from "../api/session.js";

export type AppKind = "fetch" | "node";

export type FetchApp = (
  request: Request,
  env: { session: ThreadSession },
) => Response | PromiseLike<Response>;

export type RequestListener = (req: IncomingMessage, res: ServerResponse) => unknown;

interface KoaApp {
  callback(): RequestListener;
}

interface FastifyApp {
  server: object;
  ready(): PromiseLike<unknown>;
  close(): PromiseLike<unknown>;
}

interface NodeServer {
  listen(): unknown;
  emit(event: string): unknown;
}

export type NodeApp = RequestListener | KoaApp | FastifyApp | NodeServer;

/** Where a request's stand-in keeps its session. */
export const SESSION = Symbol("session");

const has = (value: unknown, ...methods: string[]): boolean =>
  methods.every((name) => typeof Object(value)[name] === "function");

export const isKoa = (app: unknown): app is KoaApp => has(app, "callback", "use");
export const isFastify = (app: unknown): app is FastifyApp => has(app, "ready", "close", "routing");
export const isServer = (app: unknown): app is NodeServer =>
  typeof app === "object" && has(app, "listen", "emit", "setTimeout");
export const hasFetch = (app: unknown): app is { fetch: FetchApp } => has(app, "fetch");

export const isNodeApp = (app: unknown): app is NodeApp =>
  typeof app === "function" || isKoa(app) || isFastify(app) || isServer(app);
