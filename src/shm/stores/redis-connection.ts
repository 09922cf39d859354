import { isIP } from "node:net";
import { Redis, type RedisOptions } from "ioredis";
import { countLimit } from "../../diagnostics/limit-counts.js";

export type Command = [name: string, ...args: (string | Buffer)[]];

/** How long Redis may send no byte while commands wait. A long queue or reply that is moving is no outage. */
const SILENCE_MS = 2000;
/** Redis is silent while a command travels to it, so a large one gets the time that this rate needs. */
const SLOWEST_BYTES_PER_MS = 16;
/** A probe shares its link with that command. */
const PROBE_SILENCE_MS = 5000;

function optionsFor(url: URL): RedisOptions {
  const host = url.hostname.replace(/^\[|\]$/g, "") || "localhost";
  return {
    host,
    port: Number(url.port || 6379),
    username: decodeURIComponent(url.username),
    password: decodeURIComponent(url.password),
    db: Number(url.pathname.slice(1)),
    // Hosted services route by the name in the handshake, which node:tls sends only when told to.
    tls: url.protocol === "rediss:" ? { servername: isIP(host) ? undefined : host } : undefined,
    protocol: 2,
    retryStrategy: null,
    connectTimeout: 0,
    disconnectTimeout: 0,
    enableReadyCheck: false,
    disableClientInfo: true,
  };
}

/** The client's own errors carry the command, with its value or password, and would take it into the log. */
const withoutCommand = (error: Error): Error => ("command" in error ? new Error(error.message) : error);

/** It never retries: a command that was cut off may have run, and must not run twice. */
export class RedisConnection {
  isOpen = true;
  private readonly client: Redis;
  /** The commands that have no answer yet, oldest first. */
  private readonly waiting = new Set<{ command: Command; reject(error: Error): void }>();
  private silence: NodeJS.Timeout | undefined;
  private heardAt = 0;
  private hasAnswered = false;

  constructor(
    private readonly url: string,
    private readonly silenceMs = SILENCE_MS,
  ) {
    this.client = new Redis(optionsFor(new URL(url)));
    // After a SELECT that was refused, the client would go on in database 0.
    this.client.on("error", (error) => this.close(withoutCommand(error)));
    this.client.on("close", () => this.close());
    this.client.on("connect", () =>
      this.client.stream.on("data", () => {
        this.hasAnswered = true;
        this.restartSilence();
      }),
    );
  }

  send(command: Command): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const call = { command, reject };
      this.waiting.add(call);
      if (this.waiting.size === 1) this.restartSilence();
      const [name, ...args] = command;
      this.client
        .callBuffer(name, args)
        .then(resolve, (error) => reject(withoutCommand(error)))
        .then(() => {
          this.waiting.delete(call);
          if (this.waiting.size === 0) this.stopSilence();
        });
    });
  }

  close(cause = new Error("the connection closed")): void {
    if (!this.isOpen) return;
    this.isOpen = false;
    this.stopSilence();
    for (const { reject } of this.waiting) reject(cause);
    this.client.disconnect();
  }

  private restartSilence(): void {
    this.heardAt = performance.now();
    if (this.waiting.size === 0 || !this.isOpen) return;
    if (this.silence) this.silence.refresh();
    else this.silence = setTimeout(() => void this.onSilence(), this.silenceMs);
  }

  private stopSilence(): void {
    clearTimeout(this.silence);
    this.silence = undefined;
  }

  private async onSilence(): Promise<void> {
    const { heardAt } = this;
    const isStillSilent = (): boolean => this.heardAt === heardAt && this.silence !== undefined;
    // If it was the loop that stalled, an answer lies unread, so the socket gets one more turn.
    await new Promise(setImmediate);
    if (!isStillSilent()) return;
    const isSlowLink = this.mayStillBeSending() && (await this.answersElsewhere());
    if (!isStillSilent()) return;
    if (isSlowLink) return void this.silence?.refresh();
    countLimit("storeTimeout");
    this.close(new Error(`no answer came in ${this.silenceMs} ms`));
  }

  private mayStillBeSending(): boolean {
    const [{ command }] = this.waiting;
    const bytes = command.reduce((sum, part) => sum + part.length, 0);
    return performance.now() - this.heardAt < bytes / SLOWEST_BYTES_PER_MS;
  }

  /** The kernel hides how far a write has come, so a second connection tells a slow link from a dead server. */
  private async answersElsewhere(): Promise<boolean> {
    const probe = new RedisConnection(this.url, PROBE_SILENCE_MS);
    await probe.send(["PING"]).catch(() => {});
    probe.close();
    return probe.hasAnswered;
  }
}
