import { createClient, RESP_TYPES } from "@redis/client";
import type { StoreOperation } from "../shared-request.js";
import type { Backend, StoreAnswer } from "./backend.js";
import { COUNTER_OVERFLOW, escapeName, NOT_A_COUNTER } from "./format.js";

/** For connecting and answering together. */
const TIMEOUT_MS = 2000;

const AS_BYTES = { typeMapping: { [RESP_TYPES.BLOB_STRING]: Buffer } };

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

function connect(url: string) {
  // The client does not retry: a command that was cut off may have run, and must not run twice.
  const client = createClient({
    url,
    RESP: 2,
    socket: { reconnectStrategy: false, connectTimeout: TIMEOUT_MS },
  });
  // Each failure also rejects the operations that it touches.
  client.on("error", () => {});
  return { client, ready: client.connect() };
}

type Connection = ReturnType<typeof connect>;

/** Holds one connection, which the first operation after a failure makes anew. */
export class RedisBackend implements Backend {
  private readonly prefix: string;
  private connection: Connection | undefined;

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
    if (this.connection?.client.isOpen) this.connection.client.destroy();
  }

  private send(command: (string | Buffer)[]): Promise<unknown> {
    if (!this.connection?.client.isOpen) this.connection = connect(this.url);
    const { client, ready } = this.connection;
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => {
        reject(new Error(`no answer came in ${TIMEOUT_MS} ms`));
        if (client.isOpen) client.destroy();
      }, TIMEOUT_MS);
      ready
        .then(() => client.sendCommand(command, AS_BYTES))
        .then(resolve, reject)
        .finally(() => clearTimeout(timer));
    });
  }
}
