import type { Exchange } from "../../core/request/exchange.js";
import { copyBytes } from "../../notifiers/copy-bytes.js";
import { framedLines } from "../../session/http1-response.js";
import { borrowPiece } from "../../session/piece-pool.js";
import { RecordFlag, type ThreadRecord } from "../records.js";
import { splitLines } from "../split-lines.js";

/** A smaller body is taken from the ring as a string, which costs less than a buffer. */
const TEXT_BYTES = 8 * 1024;

/** Adds to a response what a thread's record holds. What a Done record returns is the job's to apply. */
export function applyRecord(exchange: Exchange, record: ThreadRecord): void {
  const { response } = exchange;
  const { flags, bodyStart, headBytes, bodyBytes } = record;
  const ring = record.body as Buffer;
  if (response.ended) return;
  if (flags & RecordFlag.Framed) {
    const start = bodyStart - headBytes;
    if (!exchange.isRedirecting) return response.sendFramed(record.status, ring, start, headBytes, bodyBytes);
    response.head.lines = framedLines(ring.toString("latin1", start, bodyStart));
    return;
  }
  if (flags & RecordFlag.Head && !response.headSent) {
    const { head } = response;
    head.status = record.status;
    head.lines = record.head === "" ? [] : splitLines(record.head);
    head.reason = flags & RecordFlag.Reason ? (head.lines.shift() ?? "") : undefined;
  }
  if (exchange.isRedirecting) return;
  if (bodyBytes >= TEXT_BYTES) {
    const bytes = response.isStreamingDirectly ? borrowPiece(bodyBytes) : Buffer.allocUnsafeSlow(bodyBytes);
    copyBytes(ring, bodyStart, bytes, 0, bodyBytes);
    response.append(bytes);
  } else if (bodyBytes > 0) {
    response.appendLatin1(ring.toString("latin1", bodyStart, bodyStart + bodyBytes));
  }
  if (flags & RecordFlag.Cut) cut(exchange);
  else if (flags & RecordFlag.End) response.end();
  else if (flags & RecordFlag.Flush) response.flush();
}

function cut(exchange: Exchange): void {
  if (!exchange.wire.started) exchange.wire.destroy();
  exchange.fail(500, false);
}
