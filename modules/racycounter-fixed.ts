import { defineModule, LSI_HDLR_DEFAULT_POOL } from "heddle";

// racycounter.ts with a lock around the read and the write. For one number, `Atomics.add` does as well:
// see hitcounter.ts.
export default defineModule({
  about: "Counts its requests under a mutex",
  reqhandler: {
    ts_hdlr_ctx: LSI_HDLR_DEFAULT_POOL,
    begin_process(session) {
      const hits = new Uint32Array(session.api.shared_buffer("racycounter-fixed", 4));
      const count = session.api.mutex("racycounter-fixed").run(() => {
        const next = hits[0] + 1;
        hits[0] = next;
        return next;
      });
      session.set_resp_header("Content-Type", "text/plain");
      session.append_resp_body(`${count}\n`);
    },
  },
});
