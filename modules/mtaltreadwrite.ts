import { defineModule, LSI_HDLR_DEFAULT_POOL } from "heddle";

const UNITS: Record<string, number> = { "": 1, k: 1024, m: 1024 * 1024 };
const LARGEST_SIZE = 16 * UNITS.m;

/** Reads a size such as `512`, `4k` or `1m`. */
function parseSize(text: string): number | undefined {
  const [, digits, unit] = /^(\d+)([km]?)$/.exec(text.toLowerCase()) ?? [];
  const size = Number(digits) * UNITS[unit];
  return size >= 1 && size <= LARGEST_SIZE ? size : undefined;
}

export default defineModule({
  about: "Echoes the request body, reading and writing in turns: ?readsize=4k&writesize=1k",
  reqhandler: {
    ts_hdlr_ctx: LSI_HDLR_DEFAULT_POOL,
    begin_process(session) {
      const query = new URLSearchParams(session.get_req_query_string());
      const readSize = parseSize(query.get("readsize") ?? "64k");
      const writeSize = parseSize(query.get("writesize") ?? "64k");
      if (!readSize || !writeSize) {
        session.set_status_code(400);
        session.set_resp_header("Content-Type", "text/plain");
        session.append_resp_body("readsize and writesize take a size from 1 to 16m, such as 512 or 4k\n");
        return;
      }
      session.set_resp_header("Content-Type", "application/octet-stream");
      const buf = new Uint8Array(readSize);
      // Both calls block while the client is behind, so memory stays flat whatever the body's size.
      for (let n = session.read_req_body(buf); n > 0; n = session.read_req_body(buf)) {
        for (let at = 0; at < n; at += writeSize) {
          session.append_resp_body(buf.subarray(at, Math.min(at + writeSize, n)));
        }
      }
    },
  },
});
