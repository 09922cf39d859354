// A request's head crosses as the bytes that the client sent. The thread takes it apart only if it is asked.
import { type Peer, RequestHead } from "../session/request-head.js";
import { cleanUri, pathOf } from "../session/uri.js";
import type { TraceLink } from "../tracing/server-span.js";

/** What only some requests have. It crosses as JSON. */
export interface JobExtras {
  /** If it is not simply the cleaned target. */
  rewrite?: { uri: string; query?: string; scriptLength?: number };
  /** What hooks have set. */
  response?: { status: number; lines: string[] };
  trailers?: readonly string[];
  trace?: TraceLink;
  raceToken?: unknown;
}

const peerTexts = new WeakMap<Peer, string>();

/** As JSON in ASCII. */
export function encodePeer(peer: Peer): string {
  let text = peerTexts.get(peer);
  if (text === undefined) {
    text = JSON.stringify(peer).replace(
      /[\u0080-\uffff]/g,
      (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
    );
    peerTexts.set(peer, text);
  }
  return text;
}

export function decodeJobHead(text: string, { rewrite }: JobExtras): RequestHead {
  const request = RequestHead.fromText(text);
  request.uri = rewrite?.uri ?? cleanUri(pathOf(request.target)) ?? "/";
  if (rewrite) {
    request.query = rewrite.query;
    request.scriptLength = rewrite.scriptLength;
  }
  return request;
}
