import type { RequestHead } from "../../session/request-head.js";
import type { RequestBody } from "../bodies/request-body.js";

/** A client that has sent nothing for this long may be waiting for the answer so far. */
const SILENCE_MS = 1000;
const PROXY_HEADERS = ["x-forwarded-for", "x-real-ip", "forwarded", "via"];

interface Uploader {
  readonly request: RequestHead;
  readonly transport: { readonly isMultiplexed: boolean };
  readonly existingBody: RequestBody | undefined;
  readonly movedBytes: number;
}

const isArriving = (body: RequestBody): boolean => body.started && !body.arrived && !body.stopped;

/** nginx speaks HTTP/1.0 to its upstream unless it is told otherwise. */
const isProxied = (request: RequestHead): boolean =>
  request.httpVersion === "1.0" || PROXY_HEADERS.some((name) => request.header(name) !== undefined);

/**
 * Keeps back output that its handler has not flushed until the request's body is in. A proxy such as nginx stops
 * forwarding a body once the response begins, and the handler would wait for the rest for ever.
 */
export class UploadWait {
  private timer: NodeJS.Timeout | undefined;
  private isOver = false;

  private constructor(
    private readonly owner: Uploader,
    private readonly body: RequestBody,
    private readonly onOver: () => void,
  ) {}

  /** Call at the first output. A handler that answers as it reads is held up only for a client that shows itself a proxy. */
  static ifNeeded(owner: Uploader, onOver: () => void): UploadWait | undefined {
    const body = owner.existingBody;
    if (!body || !isArriving(body) || owner.transport.isMultiplexed) return undefined;
    return body.unread.isUntouched || isProxied(owner.request)
      ? new UploadWait(owner, body, onOver)
      : undefined;
  }

  /** Call when the output would otherwise go. The handler may block from then on, so the body is spooled. */
  holds(): boolean {
    if (this.isOver || !isArriving(this.body)) return false;
    if (this.timer) return true;
    let seen = this.owner.movedBytes;
    this.timer = setInterval(() => {
      if (this.owner.movedBytes === seen) this.end();
      seen = this.owner.movedBytes;
    }, SILENCE_MS);
    const watch = (): void =>
      isArriving(this.body) && !this.isOver ? this.body.whenChanged(watch) : this.end();
    watch();
    this.body.spoolWhileWaiting();
    return true;
  }

  stop(): void {
    if (this.timer && !this.isOver) this.body.unread.stopSpooling();
    this.isOver = true;
    clearInterval(this.timer);
  }

  private end(): void {
    if (this.isOver) return;
    this.stop();
    // The body's hooks come first.
    process.nextTick(this.onOver);
  }
}
