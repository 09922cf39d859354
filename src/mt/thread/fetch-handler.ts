import { checkFunction } from "../../api/arguments.js";
import { LSI_HDLR_DEFAULT_POOL } from "../../api/constants.js";
import type { ThreadHandler } from "../../api/module.js";
import type { ThreadSession } from "../../api/session.js";

export type FetchApp = (request: Request) => Response | PromiseLike<Response>;

/**
 * Runs a `Request -> Response` application in a pool, with both bodies streaming and `request.signal`
 * tied to the client. To use a named pool, spread the result and set `ts_hdlr_ctx`.
 *
 * @example
 * export default defineModule({ reqhandler: fetchHandler(honoApp.fetch) });
 */
export function fetchHandler(app: FetchApp): ThreadHandler {
  checkFunction("fetchHandler's argument", app);
  let serve: ((app: FetchApp, session: ThreadSession) => Promise<number | void>) | undefined;
  return {
    ts_hdlr_ctx: LSI_HDLR_DEFAULT_POOL,
    async begin_process(session) {
      // Every module imports "heddle", on the loop too, and few need this.
      serve ??= (await import("./fetch-bridge.js")).serveFetchApp;
      return serve(app, session);
    },
  };
}
