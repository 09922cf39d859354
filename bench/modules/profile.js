import { defineModule, LSI_HDLR_DEFAULT_POOL } from "heddle";
import { profile } from "../work.js";

export default defineModule({
  reqhandler: {
    ts_hdlr_ctx: LSI_HDLR_DEFAULT_POOL,
    begin_process(session) {
      session.set_resp_header("Content-Type", "application/json");
      session.append_resp_body(profile(session.get_req_header("accept-language")));
    },
  },
});
