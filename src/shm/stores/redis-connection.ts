import { createClient, RESP_TYPES } from "@redis/client";

export type Command = (string | Buffer)[];

/** How long Redis may say nothing while commands wait. A long queue that is moving is no outage. */
const SILENCE_MS = 2000;

const AS_BYTES = { typeMapping: { [RESP_TYPES.BLOB_STRING]: Buffer } };

/** It never retries: a command that was cut off may have run, and must not run twice. */
export class RedisConnection {
  private readonly client;
  private readonly ready: Promise<unknown>;
  /** How to fail each command that has no answer yet. */
  private readonly waiting = new Set<(error: Error) => void>();
  private silence: NodeJS.Timeout | undefined;
  private answers = 0;

  constructor(url: string) {
    this.client = createClient({
      url,
      RESP: 2,
      socket: { reconnectStrategy: false, connectTimeout: SILENCE_MS },
      commandOptions: { timeout: undefined },
    });
    // Each failure also rejects the commands that it touches.
    this.client.on("error", () => {});
    this.ready = this.client.connect();
    this.ready.catch(() => this.close());
  }

  get isOpen(): boolean {
    return this.client.isOpen;
  }

  send(command: Command): Promise<unknown> {
    this.silence ??= setTimeout(() => this.onSilence(), SILENCE_MS);
    return new Promise((resolve, reject) => {
      this.waiting.add(reject);
      this.ready
        .then(() => this.client.sendCommand(command, AS_BYTES))
        .then(resolve, reject)
        .then(() => {
          this.waiting.delete(reject);
          this.onAnswer();
        });
    });
  }

  close(): void {
    if (this.client.isOpen) this.client.destroy();
  }

  private onAnswer(): void {
    this.answers++;
    if (this.waiting.size > 0) {
      this.silence?.refresh();
    } else {
      clearTimeout(this.silence);
      this.silence = undefined;
    }
  }

  /** If it was the loop that stalled, an answer lies unread, so the socket gets one more turn. */
  private onSilence(): void {
    const { answers } = this;
    setImmediate(() => {
      if (this.answers !== answers) return;
      for (const fail of this.waiting) fail(new Error(`no answer came in ${SILENCE_MS} ms`));
      this.close();
    });
  }
}
