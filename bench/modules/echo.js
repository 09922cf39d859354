import { defineModule, LSI_HDLR_DEFAULT_POOL } from "heddle";
import { PIECE_BYTES } from "../work.js";

export default defineModule({
  reqhandler: {
    ts_hdlr_ctx: LSI_HDLR_DEFAULT_POOL,
    begin_process(session) {
      const buf = new Uint8Array(PIECE_BYTES);
      for (let n = session.read_req_body(buf); n > 0; n = session.read_req_body(buf)) {
        session.append_resp_body(buf.subarray(0, n));
      }
    },
  },
});
