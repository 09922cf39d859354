// Every module imports "heddle", on the loop too, so the adapters themselves are loaded only where they run.
import { checkFunction, invalidArgument } from "../api/arguments.js";
import { LSI_HDLR_DEFAULT_POOL } from "../api/constants.js";
import type { HandlerResult, ThreadHandler } from "../api/module.js";
import type { ThreadApi } from "../api/server-api.js";
import type { ThreadSession } from "../api/session.js";
import { USES_CHANNEL } from "../session/request-channel.js";
import { type AppKind, type FetchApp, isNodeApp, type NodeApp, SESSION } from "./common/app-kinds.js";

/** The options of `fetchHandler` and `nodeHandler`. */
export interface AppOptions {
  /** How many requests one thread holds at once. */
  concurrency?: number;
}

type Serve = (session: ThreadSession) => HandlerResult;

interface Adapter {
  kind: AppKind;
  start(api: ThreadApi): Promise<Serve>;
}

/** A symbol, so that it survives a spread of the handler. */
const ADAPTER = Symbol("adapter");

export const adapterOf = (handler: object | undefined): Adapter | undefined =>
  (handler as { [ADAPTER]?: Adapter } | undefined)?.[ADAPTER];

function appHandler(kind: AppKind, concurrency: number, load: Adapter["start"]): ThreadHandler {
  let serve: Serve | undefined;
  let starting: Promise<Serve> | undefined;
  const start = (api: ThreadApi): Promise<Serve> => {
    starting ??= load(api).then((loaded) => (serve = loaded));
    return starting;
  };
  const handler: ThreadHandler = {
    ts_hdlr_ctx: LSI_HDLR_DEFAULT_POOL,
    concurrency,
    // A module that calls this from a begin_process of its own hides the adapter, which then starts late.
    begin_process: (session) => (serve ? serve(session) : start(session.api).then((late) => late(session))),
  };
  return Object.assign(handler, { [USES_CHANNEL]: true, [ADAPTER]: { kind, start } });
}

function concurrencyOf(caller: string, options: AppOptions, fallback: number): number {
  if (typeof options !== "object" || options === null)
    throw invalidArgument(`${caller}'s options`, "an object", options);
  const { concurrency = fallback, ...rest } = options;
  const [unknown] = Object.keys(rest);
  if (unknown !== undefined) throw invalidArgument(`${caller}'s only option`, '"concurrency"', unknown);
  if (concurrency === Infinity || (Number.isInteger(concurrency) && concurrency >= 1)) return concurrency;
  throw invalidArgument(`${caller}'s concurrency`, "a whole number from 1, or Infinity", concurrency);
}

/**
 * Runs a `Request -> Response` function in a pool, with both bodies streaming and `request.signal` tied to
 * the client. Its second argument, which Hono calls `c.env`, is `{ session }`. `concurrency` defaults to 1,
 * so a route may block. To use a named pool, spread the result and set `ts_hdlr_ctx`.
 *
 * @example
 * export default defineModule({ reqhandler: fetchHandler(app.fetch, { concurrency: Infinity }) });
 */
export function fetchHandler(app: FetchApp, options: AppOptions = {}): ThreadHandler {
  checkFunction("fetchHandler's argument", app);
  return appHandler("fetch", concurrencyOf("fetchHandler", options, 1), async () =>
    (await import("./fetch/serve.js")).startFetchApp(app),
  );
}

/**
 * Runs an app that was written for `node:http` in a pool. It takes an Express app or other `(req, res)`
 * function, a Koa app, a Fastify instance or an `http.Server`. `concurrency` defaults to `Infinity`. To use
 * a named pool, spread the result and set `ts_hdlr_ctx`.
 *
 * @example
 * export default defineModule({ reqhandler: nodeHandler(expressApp), serverhook: [guard] });
 */
export function nodeHandler(app: NodeApp, options: AppOptions = {}): ThreadHandler {
  if (!isNodeApp(app)) {
    const expected = "a (req, res) function, a Koa app, a Fastify instance or an http.Server";
    throw invalidArgument("nodeHandler's argument", expected, app);
  }
  return appHandler("node", concurrencyOf("nodeHandler", options, Infinity), async (api) =>
    (await import("./node/serve.js")).startNodeApp(app, api),
  );
}

/**
 * Returns the session behind an app's request, for its log, `set_timeout` and the shared memory on `api`. It
 * takes the `req` of a Node app (`ctx.req` in Koa, `request.raw` in Fastify) or the `Request` of a Fetch app,
 * and returns `undefined` for a request that Heddle did not make.
 *
 * @example
 * app.use((req, _res, next) => {
 *   sessionOf(req)?.log.info("Served in a thread");
 *   next();
 * });
 */
export function sessionOf(request: object): ThreadSession | undefined {
  const { socket = request } = request as { socket?: object };
  return (socket as { [SESSION]?: ThreadSession } | null)?.[SESSION];
}
