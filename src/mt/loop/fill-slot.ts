import type { Exchange } from "../../core/request/exchange.js";
import { copyBytes } from "../../notifiers/copy-bytes.js";
import type { RequestHead } from "../../session/request-head.js";
import { cleanUri, pathOf, queryOf } from "../../session/uri.js";
import { openTelemetry } from "../../tracing/open-telemetry.js";
import { ServerSpan } from "../../tracing/server-span.js";
import { encodePeer, type JobExtras } from "../job-head.js";
import {
  ABSENT,
  contentAt,
  numberAt,
  type PoolMemory,
  SLOT_ROOM,
  SlotNumber,
  SlotWord,
  wordAt,
} from "../layout.js";
import type { Job } from "./job.js";

/** A mount may have taken a prefix off the path, or its host's middleware have rewritten it. */
const isBelowPrefix = ({ target, uri, query }: RequestHead): boolean =>
  uri !== cleanUri(pathOf(target)) || query !== queryOf(target);

/** Nothing for most requests. */
export function extrasOf(exchange: Exchange): JobExtras | undefined {
  const { request, tag } = exchange;
  const head = exchange.response.existingHead;
  const moved =
    exchange.rewritten ||
    request.scriptLength !== undefined ||
    (!exchange.connection.isOwn && isBelowPrefix(request));
  const preset = head !== undefined && (head.status !== 200 || head.lines.length > 0);
  const trailers = exchange.hasBody ? exchange.transport.trailers : undefined;
  const trace = openTelemetry() && ServerSpan.of(request)?.link;
  if (!moved && !preset && !tag && !trace && !trailers?.length) return undefined;
  return {
    rewrite: moved
      ? { uri: request.uri, query: request.query, scriptLength: request.scriptLength }
      : undefined,
    response: preset ? { status: head.status, lines: head.lines } : undefined,
    trailers: trailers?.length ? trailers : undefined,
    trace,
    raceToken: tag && exchange.core.probe?.release(tag),
  };
}

/** Writes a request into its slot. What does not fit, its thread asks for. */
export function fillSlot({ bytes, words, numbers }: PoolMemory, { id, slot, exchange, handler }: Job): void {
  const body = exchange.hasBody ? exchange.body : undefined;
  numbers[numberAt(slot, SlotNumber.SessionId)] = exchange.id;
  numbers[numberAt(slot, SlotNumber.ContentLength)] = body ? (body.length ?? ABSENT) : 0;
  numbers[numberAt(slot, SlotNumber.UsualMs)] = handler.runTime.usualMs;
  words[wordAt(slot, SlotWord.JobId)] = id;
  words[wordAt(slot, SlotWord.Module)] = handler.module.index;
  words[wordAt(slot, SlotWord.Scope)] = exchange.scope.id;
  words[wordAt(slot, SlotWord.Framing)] = exchange.response.framing;

  const head = exchange.request.text;
  const peer = encodePeer(exchange.peer);
  const extras = extrasOf(exchange);
  const extrasText = extras ? JSON.stringify(extras) : "";
  const extrasBytes = extras ? Buffer.byteLength(extrasText) : 0;
  const room = SLOT_ROOM - head.length - peer.length - extrasBytes;
  const isComplete = !body || body.complete;
  const available = body ? body.available : 0;
  const bodyFits = isComplete && available <= Math.max(0, room);
  words[wordAt(slot, SlotWord.HeadBytes)] = room < 0 ? ABSENT : head.length;
  words[wordAt(slot, SlotWord.PeerBytes)] = peer.length;
  words[wordAt(slot, SlotWord.ExtrasBytes)] = extrasBytes;
  words[wordAt(slot, SlotWord.BodyBytes)] = bodyFits ? available : ABSENT;
  words[wordAt(slot, SlotWord.BodyComplete)] = isComplete ? 1 : 0;
  if (room < 0) return;

  let at = contentAt(slot);
  at += bytes.write(head + peer, at, head.length + peer.length, "latin1");
  if (extras) at += bytes.write(extrasText, at, extrasBytes);
  while (bodyFits && body && body.available > 0) {
    const piece = body.take(room) as Uint8Array;
    copyBytes(piece, 0, bytes, at, piece.length);
    at += piece.length;
  }
}
