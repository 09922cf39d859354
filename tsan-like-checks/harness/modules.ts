import { defineModule, LSI_HDLR_DEFAULT_POOL, LSI_HKPT_RECV_REQ_HEADER, type Session } from "heddle";
import { kitFor, type Programs, type Request } from "./program.ts";

/** A threaded module and a loop module that run `?program=NAME&request=N`. */
export function modulesFor(programs: Programs) {
  const run = (part: keyof Request) => (session: Session) => {
    const query = new URLSearchParams(session.get_req_query_string());
    const name = query.get("program")!;
    const request = programs[name].requests[Number(query.get("request"))];
    const step = (typeof request === "function" ? { thread: request } : (request as Request))[part];
    const result = step?.(kitFor(name, session.api, session));
    return result instanceof Promise ? result.then(() => {}) : undefined;
  };
  const start = (part: "init" | "threadInit") => (api: any) => {
    for (const [name, program] of Object.entries(programs)) program[part]?.(kitFor(name, api));
  };
  const hook = run("hook");

  return {
    threaded: defineModule({
      init_pf: start("init"),
      thread_init: start("threadInit"),
      serverhook: [{ index: LSI_HKPT_RECV_REQ_HEADER, cb: ({ session }: any) => hook(session) }],
      events: { step: run("event") },
      reqhandler: {
        ts_hdlr_ctx: LSI_HDLR_DEFAULT_POOL,
        begin_process: run("thread"),
        on_clean_up: run("cleanUp"),
      },
    }),
    loop: defineModule({
      reqhandler: {
        async begin_process(session) {
          await run("loop")(session);
          session.end_resp();
        },
      },
    }),
  };
}
