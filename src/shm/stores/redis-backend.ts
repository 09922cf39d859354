import { messageOf } from "../../api/errors.js";
import { COUNTER_OVERFLOW, escapeName, NOT_A_COUNTER } from "./format.js";
import type { StoreAnswer, StoreOperation } from "./operations.js";
import { type Command, RedisConnection } from "./redis-connection.js";

// INCRBY alone would go past what a JavaScript number holds, and cannot give only a new key a time to live.
// The sum comes back as text, which is exact.
const INCR_SCRIPT = `
local old = redis.call('GET', KEYS[1])
local count = 0
if old then
  count = (old == '0' or string.match(old, '^%-?[1-9]%d*$')) and tonumber(old)
  if not count or math.abs(count) > ${Number.MAX_SAFE_INTEGER} then return redis.error_reply('${NOT_A_COUNTER}') end
end
if math.abs(count + tonumber(ARGV[1])) > ${Number.MAX_SAFE_INTEGER} then return redis.error_reply('${COUNTER_OVERFLOW}') end
redis.call('INCRBY', KEYS[1], ARGV[1])
if not old and ARGV[2] ~= '0' then redis.call('PEXPIRE', KEYS[1], ARGV[2]) end
return redis.call('GET', KEYS[1])`;

/** How a former primary refuses a command, which has then had no effect. A script wraps the word in more. */
const DEMOTED = /\b(READONLY|MASTERDOWN)\b/;

interface Call {
  command: Command;
  resolve(reply: unknown): void;
  reject(error: unknown): void;
  isRepeat: boolean;
}

/** Holds one connection, which the first operation after a failure makes anew. */
export class RedisBackend {
  private readonly prefix: string;
  private connection: RedisConnection | undefined;
  private unanswered = 0;
  /** From a former primary's first refusal until its last answer: the calls that wait for a new connection. */
  private failover: { repeats: Call[]; later: Call[] } | undefined;

  constructor(
    private readonly url: string,
    name: string,
  ) {
    this.prefix = `heddle:${escapeName(name)}:`;
  }

  async run(operation: StoreOperation): Promise<StoreAnswer> {
    const key = this.prefix + operation.key;
    switch (operation.op) {
      case "get": {
        const stored = await this.send(["GET", key]);
        return stored === null ? undefined : new Uint8Array(stored as Buffer);
      }
      case "set":
      case "add": {
        const { op, value, ttlMs } = operation;
        const bytes = Buffer.from(value.buffer, value.byteOffset, value.length);
        const options = [...(op === "add" ? ["NX"] : []), ...(ttlMs === 0 ? [] : ["PX", String(ttlMs)])];
        const reply = await this.send(["SET", key, bytes, ...options]);
        return op === "add" ? reply !== null : undefined;
      }
      case "delete":
        return (await this.send(["DEL", key])) === 1;
      case "incr":
        return Number(
          await this.send(["EVAL", INCR_SCRIPT, "1", key, `${operation.by}`, `${operation.ttlMs}`]),
        );
    }
  }

  close(): void {
    this.connection?.close();
  }

  private send(command: Command): Promise<unknown> {
    return new Promise(
      (resolve, reject) => void this.dispatch({ command, resolve, reject, isRepeat: false }),
    );
  }

  private async dispatch(call: Call): Promise<void> {
    if (this.failover) return void this.failover.later.push(call);
    this.unanswered++;
    try {
      if (!this.connection?.isOpen) this.connection = new RedisConnection(this.url);
      const reply = await this.connection.send(call.command);
      // A read that follows a refused write must see it.
      if (call.command[0] !== "GET" || !this.repeat(call)) call.resolve(reply);
    } catch (error) {
      const wasRefused = DEMOTED.test(messageOf(error));
      if (wasRefused) this.failover ??= { repeats: [], later: [] };
      if (!wasRefused || !this.repeat(call)) call.reject(error);
    }
    if (--this.unanswered === 0) this.finishFailover();
  }

  /** Returns whether the call will be sent again, which happens only in a failover, and only once. */
  private repeat(call: Call): boolean {
    if (!this.failover || call.isRepeat) return false;
    call.isRepeat = true;
    this.failover.repeats.push(call);
    return true;
  }

  /** A new connection looks the name up again, and so reaches the new primary. */
  private finishFailover(): void {
    if (!this.failover) return;
    const { repeats, later } = this.failover;
    this.failover = undefined;
    this.connection?.close();
    for (const call of [...repeats, ...later]) void this.dispatch(call);
  }
}
