import { crc32, deflateSync } from "node:zlib";
import { defineModule, LSI_HDLR_DEFAULT_POOL } from "heddle";

// The pattern for CPU-heavy work: bound the input, compute in plain loops, and stop if the client has gone.
const LARGEST_SIZE = 4096;
const MAX_STEPS = 1000;

function stepsToEscape(real: number, imaginary: number): number {
  let x = 0;
  let y = 0;
  for (let steps = 0; steps < MAX_STEPS; steps++) {
    if (x * x + y * y > 4) return steps;
    const nextX = x * x - y * y + real;
    y = 2 * x * y + imaginary;
    x = nextX;
  }
  return 0;
}

function pngChunk(type: string, data: Uint8Array): Buffer {
  const chunk = Buffer.alloc(data.length + 12);
  chunk.writeUInt32BE(data.length);
  chunk.write(type, 4);
  chunk.set(data, 8);
  chunk.writeUInt32BE(crc32(chunk.subarray(4, -4)), chunk.length - 4);
  return chunk;
}

/** @param rows each is a zero, for "no filter", and then a byte for each pixel. */
function greyPng(size: number, rows: Uint8Array): Uint8Array[] {
  const header = Buffer.alloc(13);
  header.writeUInt32BE(size, 0);
  header.writeUInt32BE(size, 4);
  header[8] = 8; // bits for each pixel
  const signature = Buffer.from("\x89PNG\r\n\x1a\n", "latin1");
  return [
    signature,
    pngChunk("IHDR", header),
    pngChunk("IDAT", deflateSync(rows)),
    pngChunk("IEND", Buffer.alloc(0)),
  ];
}

export default defineModule({
  about: "Draws the Mandelbrot set as a PNG: ?size=512",
  reqhandler: {
    ts_hdlr_ctx: LSI_HDLR_DEFAULT_POOL,
    begin_process(session) {
      const size = Number(new URLSearchParams(session.get_req_query_string()).get("size") ?? 512);
      if (!Number.isInteger(size) || size < 1 || size > LARGEST_SIZE) return 400;

      const rows = new Uint8Array(size * (size + 1));
      for (let y = 0; y < size; y++) {
        if (session.is_resp_handler_aborted()) return; // one read of shared memory
        for (let x = 0; x < size; x++) {
          const steps = stepsToEscape((3 * x) / size - 2.25, (3 * y) / size - 1.5);
          rows[y * (size + 1) + 1 + x] = Math.min(255, 32 * Math.sqrt(steps));
        }
      }
      session.set_resp_header("Content-Type", "image/png");
      session.append_resp_bodyv(greyPng(size, rows));
    },
  },
});
