import type { Wire } from "./wire.js";

/** How far the handler has got with the body that an outlet has been given. */
export type BodyState = "open" | "flushed" | "ended";

/** Where a response's body goes: straight to the wire, or first through hooks and filters. */
export interface Outlet {
  readonly bufferedBytes: number;
  /** Returns how many of the bytes it took, for good: 0 if it can take none now. */
  write(bytes: Uint8Array): number;
  /** Does what it can with what it has. Returns true once an ended body has all reached the wire. */
  settle(state: BodyState): boolean;
  dispose(): void;
}

/** The socket is handed no more than this at once, so that a slow client's progress shows. */
const PIECE_BYTES = 256 * 1024;

export class DirectOutlet implements Outlet {
  readonly bufferedBytes = 0;

  constructor(private readonly wire: Wire) {}

  write(bytes: Uint8Array): number {
    if (!this.wire.hasRoom) return 0;
    const piece = bytes.length > PIECE_BYTES ? bytes.subarray(0, PIECE_BYTES) : bytes;
    this.wire.write(piece);
    return piece.length;
  }

  settle(state: BodyState): boolean {
    return state === "ended";
  }

  dispose(): void {}
}
