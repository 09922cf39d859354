import { createHash } from "node:crypto";
import { defineModule, LSI_HDLR_DEFAULT_POOL } from "heddle";

// Each thread has its own copy of this buffer, and runs one request at a time.
const buf = new Uint8Array(65536);

export default defineModule({
  about: "Answers with the SHA-256 of the request body",
  reqhandler: {
    ts_hdlr_ctx: LSI_HDLR_DEFAULT_POOL,
    begin_process(session) {
      const hash = createHash("sha256");
      for (let n = session.read_req_body(buf); n > 0; n = session.read_req_body(buf)) {
        hash.update(buf.subarray(0, n));
      }
      session.set_resp_header("Content-Type", "text/plain");
      session.append_resp_body(hash.digest("hex"));
    },
  },
});
