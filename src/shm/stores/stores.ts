import { join } from "node:path";
import { HeddleError, messageOf } from "../../api/errors.js";
import { escapeName, isKnownFormat, UNKNOWN_FORMAT } from "./format.js";
import { LmdbClient } from "./lmdb-client.js";
import type { StoreAnswer, StoreRequest } from "./operations.js";
import type { RedisBackend } from "./redis-backend.js";

/** One server's stores. Each is opened at its first use. */
export class Stores {
  private readonly lmdb = new LmdbClient();
  private readonly redis = new Map<string, Promise<RedisBackend>>();
  private readonly running = new Set<Promise<unknown>>();
  private closing: Promise<void> | undefined;

  constructor(
    private readonly root: string,
    private readonly configured: Record<string, { url: string }>,
  ) {
    // Loaded ahead of use: Node never retries an import that failed, as it would with descriptors short.
    for (const [name, { url }] of Object.entries(configured)) {
      const backend = import("./redis-backend.js").then((loaded) => new loaded.RedisBackend(url, name));
      backend.catch(() => {}); // Each call reports it.
      this.redis.set(name, backend);
    }
  }

  async run(request: StoreRequest): Promise<StoreAnswer> {
    if (this.closing) throw this.failure(request, new Error("the server has closed"));
    const { store, ...operation } = request;
    const answer =
      this.redis.get(store)?.then((backend) => backend.run(operation)) ??
      this.lmdb.run(this.folderOf(store), operation);
    this.running.add(answer);
    try {
      const result = await answer;
      if (result instanceof Uint8Array && !isKnownFormat(result)) throw new Error(UNKNOWN_FORMAT);
      return result;
    } catch (cause) {
      throw this.failure(request, cause);
    } finally {
      this.running.delete(answer);
    }
  }

  /** Lets the operations that are under way finish first. */
  close(): Promise<void> {
    this.closing ??= Promise.allSettled(this.running).then(async () => {
      await Promise.allSettled([...this.redis.values()].map(async (backend) => (await backend).close()));
      await this.lmdb.close();
    });
    return this.closing;
  }

  private urlOf(name: string): string | undefined {
    return Object.hasOwn(this.configured, name) ? this.configured[name].url : undefined;
  }

  private folderOf(name: string): string {
    return join(this.root, ".heddle", "stores", escapeName(name));
  }

  /** Names only the host of a URL, since the rest can hold a password. */
  private failure({ store, op }: StoreRequest, cause: unknown): HeddleError {
    const url = this.urlOf(store);
    const place = url ? `Redis at ${new URL(url).host}` : this.folderOf(store);
    // A name with several addresses fails with an error for each, and no message of its own.
    const why = messageOf(cause instanceof AggregateError ? cause.errors[0] : cause);
    const message = `The store ${JSON.stringify(store)} (${place}) could not ${op} a key: ${why}`;
    return new HeddleError("HEDDLE_STORE_FAILED", message, { cause });
  }
}
