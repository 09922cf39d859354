import type { Exchange } from "../../core/request/exchange.js";
import { copyBytes } from "../../notifiers/copy-bytes.js";
import { encodeJobHead, type JobExtras } from "../job-head.js";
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

/** Nothing for most requests. */
export function extrasOf({
  request,
  response,
  connection,
  rewritten,
  tag,
  core,
}: Exchange): JobExtras | undefined {
  const { status, lines } = response.head;
  // A mount may have taken a prefix off the path.
  const moved = rewritten || request.scriptLength !== undefined || !connection.isOwn;
  const preset = status !== 200 || lines.length > 0;
  if (!moved && !preset && !tag) return undefined;
  return {
    rewrite: moved
      ? { uri: request.uri, query: request.query, scriptLength: request.scriptLength }
      : undefined,
    response: preset ? { status, lines } : undefined,
    raceToken: tag && core.probe?.release(tag),
  };
}

/** Writes a request into its slot. What does not fit, its thread asks for. */
export function fillSlot(
  { bytes, words, numbers }: PoolMemory,
  { slot, exchange, module, runTime }: Job,
): void {
  const { body } = exchange;
  numbers[numberAt(slot, SlotNumber.SessionId)] = exchange.id;
  numbers[numberAt(slot, SlotNumber.ContentLength)] = body.length ?? ABSENT;
  numbers[numberAt(slot, SlotNumber.UsualMs)] = runTime.usualMs;
  numbers[numberAt(slot, SlotNumber.StartedAt)] = 0;
  words[wordAt(slot, SlotWord.Module)] = module.index;
  words[wordAt(slot, SlotWord.Scope)] = exchange.scope.id;
  words[wordAt(slot, SlotWord.Aborted)] = 0;
  words[wordAt(slot, SlotWord.Paused)] = 0;

  const head = encodeJobHead(exchange.request, exchange.peer);
  const extras = extrasOf(exchange);
  const extrasText = extras ? JSON.stringify(extras) : "";
  const extrasBytes = extras ? Buffer.byteLength(extrasText) : 0;
  const room = SLOT_ROOM - head.length - extrasBytes;
  const bodyFits = body.complete && body.available <= Math.max(0, room);
  words[wordAt(slot, SlotWord.HeadBytes)] = room < 0 ? ABSENT : head.length;
  words[wordAt(slot, SlotWord.ExtrasBytes)] = extrasBytes;
  words[wordAt(slot, SlotWord.BodyBytes)] = bodyFits ? body.available : ABSENT;
  if (room < 0) return;

  let at = contentAt(slot);
  at += bytes.write(head, at, head.length, "latin1");
  if (extras) at += bytes.write(extrasText, at, extrasBytes);
  while (bodyFits && body.available > 0) {
    const piece = body.take(room) as Uint8Array;
    copyBytes(piece, 0, bytes, at, piece.length);
    at += piece.length;
  }
}
