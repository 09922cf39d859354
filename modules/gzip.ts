import { createGzip } from "node:zlib";
import * as lsi from "heddle";

const COMPRESSIBLE = /^text\/|^[^;]*(?:json|javascript|xml)\s*(?:;|$)/i;
const ACCEPTS_GZIP = /(?:^|,)\s*gzip\s*(?:;\s*q=(?:1|0\.\d*[1-9])[.\d]*\s*)?(?:,|$)/i;
const SMALLEST_BYTES = 256;

function isWorthIt(session: lsi.LoopSession): boolean {
  return (
    session.get_status_code() !== 206 &&
    COMPRESSIBLE.test(session.get_resp_header("Content-Type") ?? "") &&
    Number(session.get_resp_header("Content-Length") ?? Infinity) >= SMALLEST_BYTES &&
    !session.get_resp_header("Cache-Control")?.includes("no-transform")
  );
}

export default lsi.defineModule({
  about: "Compresses text responses for clients that accept gzip",
  serverhook: [
    {
      index: lsi.LSI_HKPT_RECV_RESP_HEADER,
      priority: lsi.LSI_HOOK_LAST,
      cb({ session }) {
        session.set_resp_header("Vary", "Accept-Encoding", lsi.LSI_HEADEROP_MERGE);
        const accepted = ACCEPTS_GZIP.test(session.get_req_header("Accept-Encoding") ?? "");
        session.enable_hook(accepted && isWorthIt(session), [lsi.LSI_HKPT_RECV_RESP_BODY]);
      },
    },
    {
      index: lsi.LSI_HKPT_RECV_RESP_BODY,
      priority: lsi.LSI_HOOK_LAST, // after the filters that want plain text
      flag: lsi.LSI_FLAG_PROCESS_STATIC,
      cb: lsi.transformFilter(({ session }) => {
        if (session.get_resp_header("Content-Encoding")) return undefined;
        // Set any earlier, this header would tell the engine that the handler's output is compressed.
        session.set_resp_header("Content-Encoding", "gzip");
        return createGzip();
      }),
    },
  ],
});
