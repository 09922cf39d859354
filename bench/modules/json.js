import { defineModule, LSI_HDLR_DEFAULT_POOL } from "heddle";
import { priceOrder } from "../work.js";

export default defineModule({
  reqhandler: {
    ts_hdlr_ctx: LSI_HDLR_DEFAULT_POOL,
    begin_process(session) {
      session.set_resp_header("Content-Type", "application/json");
      session.append_resp_body(priceOrder(session.read_req_json(), session.get_req_header("user-agent")));
    },
  },
});
