import { checkFunction } from "../../api/arguments.js";
import { LSI_HDLR_DEFAULT_POOL } from "../../api/constants.js";
import type { ThreadHandler } from "../../api/module.js";
import type { ThreadSession } from "../../api/session.js";

export type FetchApp = (
  request: Request,
  env: { session: ThreadSession },
) => Response | PromiseLike<Response>;

type Serve = (app: FetchApp, session: ThreadSession) => Promise<number | void>;

/** Every module imports "heddle", on the loop too, and few need this. */
let serve: Serve | undefined;

/**
 * Runs a `Request -> Response` application in a pool, with both bodies streaming and `request.signal`
 * tied to the client. Its second argument, which Hono calls `c.env`, is `{ session }`. To use a named pool,
 * spread the result and set `ts_hdlr_ctx`.
 *
 * @example
 * export default defineModule({ reqhandler: fetchHandler(honoApp.fetch) });
 */
export function fetchHandler(app: FetchApp): ThreadHandler {
  checkFunction("fetchHandler's argument", app);
  return {
    ts_hdlr_ctx: LSI_HDLR_DEFAULT_POOL,
    async begin_process(session) {
      serve ??= (await import("./fetch-bridge.js")).serveFetchApp;
      return serve(app, session);
    },
  };
}
