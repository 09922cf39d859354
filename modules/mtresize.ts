import { defineModule, LSI_HDLR_DEFAULT_POOL } from "heddle";
import sharp from "sharp";

const LARGEST_WIDTH = 4096;
const LARGEST_UPLOAD = 32 * 1024 * 1024;
/** A small file can unpack to a huge picture. */
const MOST_PIXELS = 50_000_000;

// sharp has only an asynchronous interface. A thread still runs one request at a time, so the pool's
// `maxThreads` bounds how many pictures are in memory at once, and `maxQueue` how many wait.
export default defineModule({
  about: "Scales a posted image down to a WebP that fits a square: ?width=256",
  reqhandler: {
    ts_hdlr_ctx: LSI_HDLR_DEFAULT_POOL,
    async begin_process(session) {
      if (session.get_req_method() !== "POST") {
        session.set_resp_header("Allow", "POST");
        return 405;
      }
      const width = Number(new URLSearchParams(session.get_req_query_string()).get("width") ?? 256);
      if (!Number.isInteger(width) || width < 1 || width > LARGEST_WIDTH) return 400;

      const upload = session.read_req_bytes(LARGEST_UPLOAD);
      let picture: Buffer;
      try {
        picture = await sharp(upload, { limitInputPixels: MOST_PIXELS })
          .autoOrient()
          .resize(width, width, { fit: "inside", withoutEnlargement: true })
          .webp()
          .toBuffer();
      } catch (error) {
        session.set_status_code(422);
        session.set_resp_header("Content-Type", "text/plain; charset=utf-8");
        session.append_resp_body(`Cannot read the image: ${(error as Error).message}\n`);
        return;
      }
      session.set_resp_header("Content-Type", "image/webp");
      session.set_resp_content_length(picture.length);
      session.append_resp_body(picture);
    },
  },
});
