import { defineModule, LSI_HDLR_DEFAULT_POOL } from "heddle";

// A variable at the top of this file would count once for each thread. A named buffer is the same memory in
// all the threads of a process. To count across worker processes and restarts, use `api.store(name).incr(key)`.
export default defineModule({
  about: "Counts its requests in shared memory",
  reqhandler: {
    ts_hdlr_ctx: LSI_HDLR_DEFAULT_POOL,
    begin_process(session) {
      const hits = new BigUint64Array(session.api.shared_buffer("hitcounter", 8));
      // `++hits[0]` is a read and then a write, and another thread's hit could be lost between the two.
      const count = Atomics.add(hits, 0, 1n) + 1n;
      session.set_resp_header("Content-Type", "text/plain");
      session.append_resp_body(`${count}\n`);
    },
  },
});
