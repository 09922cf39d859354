import { defineModule, LSI_HDLR_DEFAULT_POOL } from "heddle";
import { burn } from "../work.js";

export default defineModule({
  reqhandler: {
    ts_hdlr_ctx: LSI_HDLR_DEFAULT_POOL,
    begin_process(session) {
      session.set_resp_header("Content-Type", "text/plain");
      session.append_resp_body(burn(Number(session.get_req_query_string())));
    },
  },
});
