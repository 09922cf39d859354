import { defineModule, LSI_HDLR_DEFAULT_POOL } from "heddle";

const MOST_EVENTS = 1000;
const LONGEST_PAUSE_MS = 10_000;

const isWithin = (value: number, min: number, max: number): boolean =>
  Number.isInteger(value) && value >= min && value <= max;

// A stream holds its thread for as long as it lasts. That suits the progress of a job. For thousands of idle
// subscribers, use a handler on the loop.
export default defineModule({
  about: "Sends server-sent events: ?count=10&every=1000 (milliseconds)",
  reqhandler: {
    ts_hdlr_ctx: LSI_HDLR_DEFAULT_POOL,
    begin_process(session) {
      const query = new URLSearchParams(session.get_req_query_string());
      const count = Number(query.get("count") ?? 10);
      const every = Number(query.get("every") ?? 1000);
      const last = Number(session.get_req_header("Last-Event-ID") ?? 0);
      if (!isWithin(count, 1, MOST_EVENTS) || !isWithin(every, 0, LONGEST_PAUSE_MS)) return 400;
      if (!isWithin(last, 0, MOST_EVENTS)) return 400;
      // A browser reconnects whenever a stream ends, until it is answered 204.
      if (last >= count) return void session.set_status_code(204);

      session.set_resp_header("Content-Type", "text/event-stream");
      session.set_resp_header("Cache-Control", "no-store");
      if (session.get_req_method() === "HEAD") return;
      for (let id = last + 1; id <= count; id++) {
        session.append_resp_body(`id: ${id}\ndata: ${JSON.stringify({ done: id, of: count })}\n\n`);
        session.flush();
        if (id === count) break;
        session.set_timeout(every + 5000); // Sleep counts against the run deadline, so move that along.
        session.sleep(every); // Throws at once if the client goes, which ends the handler.
      }
    },
  },
});
