import { defineModule, LSI_DATA_HTTP, LSI_RSP_DONE, LSI_RSP_MORE } from "heddle";

const INTERVAL_MS = 200;

interface Countdown {
  left: number;
  timer: number;
}

export default defineModule({
  about: "Counts down from 5, a line at each tick of a timer",
  init_pf(api) {
    // This runs however the request ends, so a client that leaves takes its timer with it.
    api.init_module_data(({ timer }: Countdown) => api.remove_timer(timer), LSI_DATA_HTTP);
  },
  reqhandler: {
    begin_process(session) {
      session.set_resp_header("Content-Type", "text/plain");
      const timer = session.api.set_timer(INTERVAL_MS, true, () => session.set_handler_write_state(true));
      session.set_module_data(LSI_DATA_HTTP, { left: 5, timer });
    },
    on_write_resp(session) {
      const countdown = session.get_module_data(LSI_DATA_HTTP) as Countdown;
      session.append_resp_body(`${countdown.left--}\n`);
      session.set_handler_write_state(false); // no more calls until the next tick
      return countdown.left > 0 ? LSI_RSP_MORE : LSI_RSP_DONE;
    },
  },
});
