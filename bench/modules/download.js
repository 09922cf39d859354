import { defineModule, LSI_HDLR_DEFAULT_POOL } from "heddle";
import { PIECE_BYTES } from "../work.js";

export default defineModule({
  reqhandler: {
    ts_hdlr_ctx: LSI_HDLR_DEFAULT_POOL,
    begin_process(session) {
      const piece = Buffer.alloc(PIECE_BYTES, "x");
      const count = Number(session.get_req_query_string()) / PIECE_BYTES;
      for (let i = 0; i < count; i++) session.append_resp_body(piece);
    },
  },
});
