import { defineModule, LSI_HDLR_DEFAULT_POOL } from "heddle";

export default defineModule({
  about: "Says hello from a thread",
  reqhandler: {
    ts_hdlr_ctx: LSI_HDLR_DEFAULT_POOL,
    begin_process(session) {
      session.set_resp_header("Content-Type", "text/plain");
      session.append_resp_body("Hello, world\n");
    }, // returning ends the response
  },
});
