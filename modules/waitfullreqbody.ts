import { setImmediate as nextTurn } from "node:timers/promises";
import { defineModule, LSI_DENY, LSI_HKPT_HTTP_AUTH, LSI_HKPT_RCVD_REQ_BODY, LSI_OK } from "heddle";

const FORBIDDEN = "forbidden";
const STEP = 256 * 1024;

// The hooks guard any handler, threaded or not, wherever the module is on.
export default defineModule({
  about: `Refuses a body that has the word "${FORBIDDEN}", before any handler starts`,
  serverhook: [
    { index: LSI_HKPT_HTTP_AUTH, cb: ({ session }) => session.set_req_wait_full_body() },
    {
      index: LSI_HKPT_RCVD_REQ_BODY,
      async cb({ session }) {
        const body = session.get_req_body_buf();
        for (let at = 0; at < body.size; at += STEP) {
          // The pieces overlap, so that the word is found across their edges too.
          if (Buffer.from(body.read(at, STEP + FORBIDDEN.length)).includes(FORBIDDEN)) return LSI_DENY;
          await nextTurn(); // a large body must not hold up other requests
        }
        return LSI_OK;
      },
    },
  ],
  reqhandler: {
    begin_process(session) {
      session.set_resp_header("Content-Type", "text/plain");
      session.append_resp_body(`Received ${session.get_req_body_buf().size} bytes\n`);
      session.end_resp();
    },
  },
});
