import { defineModule, LSI_HDLR_DEFAULT_POOL } from "heddle";

// Each thread loads this file for itself. Events run on the loop, so they all see the loop's copy, and need no lock.
let ticket = 0;

export default defineModule({
  about: "Has the event loop work for a thread, in order with the thread's own output",
  events: {
    stamp(session, step: number) {
      session.append_resp_body(`step ${step} on the loop, ticket ${++ticket}\n`);
    },
  },
  reqhandler: {
    ts_hdlr_ctx: LSI_HDLR_DEFAULT_POOL,
    begin_process(session) {
      session.set_resp_header("Content-Type", "text/plain");
      for (let step = 1; step <= 3; step++) {
        session.append_resp_body(`step ${step} in thread ${session.api.thread_id}\n`);
        session.create_event("stamp", step); // does not wait
      }
    },
  },
});
