import type { StoreOperation } from "../shared-request.js";
import type { Backend, StoreAnswer } from "./backend.js";
import { COUNTER_OVERFLOW, escapeName, NOT_A_COUNTER } from "./format.js";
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

/** Holds one connection, which the first operation after a failure makes anew. */
export class RedisBackend implements Backend {
  private readonly prefix: string;
  private connection: RedisConnection | undefined;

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

  async close(): Promise<void> {
    this.connection?.close();
  }

  private send(command: Command): Promise<unknown> {
    if (!this.connection?.isOpen) this.connection = new RedisConnection(this.url);
    return this.connection.send(command);
  }
}
