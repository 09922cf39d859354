import { closeSync, openSync } from "node:fs";
import type { Socket } from "node:net";
import { devNull } from "node:os";
import type { Duplex } from "node:stream";
import { countLimit } from "../../diagnostics/limit-counts.js";
import { CLOSE_LINE, statusLine } from "../../session/http1-response.js";

/** Kept open for the day that descriptors run out. Half then serve to turn clients away, and half for files. */
const SPARE_DESCRIPTORS = 32;
const MAX_TURNED_AWAY = SPARE_DESCRIPTORS / 2;
const TURNED_AWAY_MS = 2000;
const CHECK_MS = 500;
const WARN_EVERY_MS = 10_000;

/** Decides whether a worker's listeners take another connection: by `limits.maxConnections`, and by descriptors. */
export class Admission {
  private open = 0;
  /** This many connections have lately left a descriptor free, so fewer need no check. */
  private provenCount = 0;
  private readonly spares: number[] = [];
  private isShort = false;
  private warnedAt = -Infinity;
  /** Oldest first. */
  private readonly turnedAway = new Set<Socket>();
  private timer: NodeJS.Timeout | undefined;
  private readonly onClose = (): void => void this.open--;

  constructor(
    private readonly maxConnections: number,
    private readonly warn: (message: string) => void,
  ) {}

  /** Why a new connection would be turned away now, if it would. */
  get obstacle(): string | undefined {
    if (this.isShort) return "out of file descriptors";
    return this.open >= this.maxConnections ? "at limits.maxConnections" : undefined;
  }

  start(): void {
    // With no descriptor free, Node drops new connections unseen. So the reserve must not wait for one.
    this.timer ??= setInterval(() => this.checkDescriptors(), CHECK_MS).unref();
    this.checkDescriptors();
  }

  stop(): void {
    clearInterval(this.timer);
    this.timer = undefined;
    this.releaseSpares();
    for (const socket of this.turnedAway) socket.destroy();
  }

  /** If it returns false, the caller passes the socket's stream to `sayUnavailable`. It is closed soon in any case. */
  admits(socket: Socket): boolean {
    if (this.isShort || this.open >= this.provenCount) this.checkDescriptors();
    if (!this.isShort && this.open < this.maxConnections) {
      this.provenCount = Math.max(this.provenCount, ++this.open);
      socket.on("close", this.onClose);
      return true;
    }
    countLimit(this.isShort ? "descriptors" : "maxConnections");
    const { turnedAway } = this;
    const timer = setTimeout(() => socket.destroy(), TURNED_AWAY_MS).unref();
    turnedAway.add(socket);
    socket.once("close", () => {
      clearTimeout(timer);
      turnedAway.delete(socket);
    });
    for (const oldest of turnedAway) {
      if (turnedAway.size <= MAX_TURNED_AWAY) break;
      turnedAway.delete(oldest);
      oldest.destroy();
    }
    return false;
  }

  private checkDescriptors(): void {
    const wasShort = this.isShort;
    try {
      while (this.spares.length < SPARE_DESCRIPTORS) this.spares.push(openSync(devNull, "r"));
      closeSync(openSync(devNull, "r"));
      this.isShort = false;
    } catch (error) {
      this.releaseSpares();
      this.isShort = /^E[MN]FILE$/.test((error as NodeJS.ErrnoException).code ?? "");
    }
    this.provenCount = this.open;
    if (this.isShort && !wasShort && this.mayWarn())
      this.warn("Out of file descriptors, so new connections get 503 until some are free. See ulimit -n");
  }

  private mayWarn(): boolean {
    if (performance.now() - this.warnedAt < WARN_EVERY_MS) return false;
    this.warnedAt = performance.now();
    return true;
  }

  private releaseSpares(): void {
    for (const fd of this.spares.splice(0)) closeSync(fd);
  }
}

/** What the client still sends is dropped, since closing on unread input would reset the connection. */
export function sayUnavailable(stream: Duplex): void {
  stream.on("error", () => {}).resume();
  stream.end(`${statusLine(503)}Retry-After: 1\r\n${CLOSE_LINE}Content-Length: 0\r\n\r\n`);
}
