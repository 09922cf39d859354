import { defineModule, LSI_HDLR_DEFAULT_POOL } from "heddle";

export default defineModule({
  reqhandler: {
    ts_hdlr_ctx: LSI_HDLR_DEFAULT_POOL,
    begin_process(session) {
      const { api } = session;
      const words = new Int32Array(api.shared_buffer("tickets", 8));
      Atomics.add(words, 0, 1);
      session.append_resp_body(`${api.mutex("tickets").run(() => words[1]++)}\n`);
      Atomics.sub(words, 0, 1);
    },
  },
});
