import { defineModule, LSI_HDLR_DEFAULT_POOL } from "heddle";

// Wrong on purpose. `heddle race modules/racycounter.ts` finds the fault, and racycounter-fixed.ts fixes it.
export default defineModule({
  about: "Counts its requests, and loses some when they overlap",
  reqhandler: {
    ts_hdlr_ctx: LSI_HDLR_DEFAULT_POOL,
    begin_process(session) {
      const hits = new Uint32Array(session.api.shared_buffer("racycounter", 4));
      const count = hits[0] + 1;
      hits[0] = count; // Another thread may have counted since the line above.
      session.set_resp_header("Content-Type", "text/plain");
      session.append_resp_body(`${count}\n`);
    },
  },
});
