import { defineModule, LSI_HDLR_DEFAULT_POOL } from "heddle";
import { SMALL_APPEND, SMALL_APPENDS } from "../work.js";

export default defineModule({
  reqhandler: {
    ts_hdlr_ctx: LSI_HDLR_DEFAULT_POOL,
    begin_process(session) {
      for (let i = 0; i < SMALL_APPENDS; i++) session.append_resp_body(SMALL_APPEND);
    },
  },
});
