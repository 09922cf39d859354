import type { Socket } from "node:net";
import { performance } from "node:perf_hooks";

const LONGEST_PAUSE_MS = 250;
const SAME_MOMENT_MS = 100;

/** When a turn of the event loop first read something, and how long the loop had slept by then. */
export interface Moment {
  readonly at: number;
  readonly sleptMs: number;
}

let moment: Moment | undefined;

function endMoment(): void {
  moment = undefined;
}

/** One for each turn, so that a request reads no clock. */
export function thisMoment(): Moment {
  if (moment) return moment;
  setImmediate(endMoment);
  moment = { at: performance.now(), sleptMs: performance.nodeTiming.idleTime };
  return moment;
}

export function isJustAfter({ at, sleptMs }: Moment): boolean {
  return performance.nodeTiming.idleTime - sleptMs < 1 && performance.now() - at < SAME_MOMENT_MS;
}

export interface HalfClosed {
  readonly socket: Socket;
  /** Grows whenever the client is sent something. */
  progress(): number;
  /** Sends a byte that the response would have had next anyway, if there is such a byte. */
  probe(): void;
  giveUp(): void;
}

/**
 * Watches a client that has stopped sending and is owed a response. TCP does not tell whether it has gone or still
 * listens, but one that has gone answers any byte with a reset, and then even an empty write fails.
 * @param patienceMs how long the response may stand still before the client counts as gone all the same.
 * @param probes false if the end came with the request, which is how a client that listens does it.
 */
export function watchHalfClosed(client: HalfClosed, patienceMs: number, probes: boolean): void {
  const { socket } = client;
  let seen = client.progress();
  let movedAt = performance.now();
  let pauseMs = 1;
  const check = (): void => {
    if (!socket.writable) return;
    if (probes && pauseMs === 1) client.probe();
    // A client that is slow to read is cut off by `limits.minDataRate`.
    if (client.progress() !== seen || socket.writableLength > 0) movedAt = performance.now();
    else if (performance.now() - movedAt >= patienceMs) return client.giveUp();
    seen = client.progress();
    if (socket.writableLength === 0) socket.write("");
    pauseMs = Math.min(pauseMs * 2, LONGEST_PAUSE_MS);
    setTimeout(check, pauseMs).unref();
  };
  setTimeout(check, pauseMs).unref();
}
