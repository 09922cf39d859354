import { defineModule, LSI_HDLR_DEFAULT_POOL } from "heddle";

export default defineModule({
  reqhandler: {
    ts_hdlr_ctx: LSI_HDLR_DEFAULT_POOL,
    begin_process(session) {
      const { api } = session;
      // The worst case for the race detector: nothing but accesses to shared memory.
      const words = new Int32Array(api.shared_buffer("tightloop", 4096));
      const sum = api.mutex("tightloop").run(() => {
        let total = 0;
        for (let i = 0; i < 1_000_000; i++) {
          words[i & 1023] = i;
          total ^= words[i & 1023];
        }
        return total;
      });
      session.append_resp_body(`${sum}\n`);
    },
  },
});
