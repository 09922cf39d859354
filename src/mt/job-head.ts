import { type Peer, RequestHead } from "../session/request-head.js";
import { cleanUri, pathOf } from "../session/uri.js";
import { splitLines } from "./split-lines.js";

// A request's head crosses as one Latin-1 string, which the thread takes apart only if it is asked:
//
//   method LF target LF version LF peer (JSON) { LF header name LF header value }
//
// No field can hold a line feed, as the HTTP parser has refused those.

/** What only some requests have. It crosses as JSON. */
export interface JobExtras {
  /** If it is not simply the cleaned target. */
  rewrite?: { uri: string; query?: string; scriptLength?: number };
  /** What hooks have set. */
  response?: { status: number; lines: string[] };
  raceToken?: unknown;
}

const peerTexts = new WeakMap<Peer, string>();

export function encodeJobHead({ method, target, httpVersion, headers }: RequestHead, peer: Peer): string {
  let peerText = peerTexts.get(peer);
  if (peerText === undefined) {
    peerText = JSON.stringify(peer);
    peerTexts.set(peer, peerText);
  }
  return [method, target, httpVersion, peerText, ...headers].join("\n");
}

export function decodeJobHead(text: string, { rewrite }: JobExtras): RequestHead {
  const fields = splitLines(text);
  const request = new RequestHead(fields[0], fields[1], fields[2], fields.slice(4));
  request.uri = rewrite?.uri ?? cleanUri(pathOf(request.target)) ?? "/";
  if (rewrite) {
    request.query = rewrite.query;
    request.scriptLength = rewrite.scriptLength;
  }
  return request;
}

export function decodePeer(text: string): Peer {
  return JSON.parse(text.split("\n", 4)[3]);
}
