import { createHash } from "node:crypto";
import { fileURLToPath } from "node:url";

/** The folder that these apps serve files from: this one. */
export const FILES = fileURLToPath(new URL(".", import.meta.url));
export const TEXT = "warp and weft ".repeat(20_000);
export const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");

export async function* pieces(count) {
  for (let n = 0; n < count; n++) yield Buffer.alloc(50_000, n);
}
