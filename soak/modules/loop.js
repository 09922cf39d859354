import { createHash } from "node:crypto";
import { defineModule, LSI_RSP_DONE, LSI_RSP_MORE } from "heddle";
import { retainedBytes } from "../retained.js";
import { byteSource } from "../seeded.js";

const states = new WeakMap();
const buf = new Uint8Array(65536);

export default defineModule({
  reqhandler: {
    begin_process(session) {
      const { action, seed, size, piece, declare } = Object.fromEntries(
        new URLSearchParams(session.get_req_query_string()),
      );
      session.set_handler_write_state(action === "download");
      if (action === "retained") {
        session.append_resp_body(retainedBytes());
        session.end_resp();
      } else if (action === "download") {
        if (declare) session.set_resp_content_length(Number(size));
        states.set(session, { next: byteSource(seed), left: Number(size), piece });
      } else {
        states.set(session, { reads: true, hash: action === "digest" ? createHash("sha1") : undefined });
      }
    },
    on_read_req_body(session) {
      const { reads, hash } = states.get(session);
      if (!reads) return;
      while (session.is_resp_buffer_available()) {
        const n = session.read_req_body(buf);
        if (n <= 0) break;
        if (hash) hash.update(buf.subarray(0, n));
        else session.append_resp_body(buf.subarray(0, n));
      }
      if (!session.is_req_body_finished()) return;
      if (hash) session.append_resp_body(hash.digest());
      session.end_resp();
    },
    on_write_resp(session) {
      const state = states.get(session);
      const count = Math.min(state.piece, state.left);
      session.append_resp_body(state.next(count));
      state.left -= count;
      return state.left > 0 ? LSI_RSP_MORE : LSI_RSP_DONE;
    },
  },
});
