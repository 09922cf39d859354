import { RequestParser } from "../../dist/core/http/request-parser.js";
import { Refusal } from "../../dist/core/http/syntax.js";

const KEEP_ALIVE = 1;
const LIMITS = { maxHeaderSize: 32 * 1024, maxHeadersCount: 1000 };

/**
 * Runs the parser as a connection does: through one buffer that is overwritten after each read, and not past a
 * request that ends the connection. `cuts` are the offsets where one read ends and the next begins.
 * A request has an `end` offset once it is complete.
 */
export function parse(input, cuts = [], limits = {}) {
  const bytes = typeof input === "string" ? Buffer.from(input, "latin1") : input;
  const requests = [];
  let hasEnded = false;
  const parser = new RequestParser(
    { ...LIMITS, ...limits },
    {
      onHead: (head, length, asks) => requests.push({ head, length, asks, pieces: [] }),
      onBody: (piece) => requests.at(-1).pieces.push(piece),
      onEnd(trailers = []) {
        requests.at(-1).trailers = trailers;
        hasEnded = true;
      },
    },
  );
  const read = Buffer.allocUnsafe(bytes.length + 1);
  let refusal;
  try {
    let offset = 0;
    reading: for (const cut of [...cuts, bytes.length]) {
      const length = bytes.copy(read, 0, offset, cut);
      for (let at = 0; at < length; ) {
        hasEnded = false;
        at = parser.parse(read, at, length);
        if (!hasEnded) continue;
        requests.at(-1).end = offset + at;
        if (!(requests.at(-1).asks & KEEP_ALIVE)) break reading;
      }
      read.fill("\n", 0, length + 1);
      offset = cut;
    }
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    refusal = { status: error.status, why: error.message };
  }
  return { requests: requests.map(describe), refusal };
}

function describe({ head, length, asks, pieces, trailers, end }) {
  const { method, target, httpVersion, headers } = head;
  const body = end === undefined ? undefined : Buffer.concat(pieces).toString("latin1");
  return { method, target, httpVersion, headers, length, asks, body, trailers, end };
}

export const everyByte = (length) => Array.from({ length: length - 1 }, (_, index) => index + 1);
