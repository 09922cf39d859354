import { join } from "node:path";
import { HeddleError, messageOf } from "../../api/errors.js";
import type { StoreRequest } from "../shared-request.js";
import type { Backend, StoreAnswer } from "./backend.js";
import { escapeName, isKnownFormat, UNKNOWN_FORMAT } from "./format.js";

/** One server's stores. Each, and its library, is loaded on first use. */
export class Stores {
  private readonly backends = new Map<string, Promise<Backend>>();
  private readonly running = new Set<Promise<unknown>>();
  private closing: Promise<void> | undefined;

  constructor(
    private readonly root: string,
    private readonly configured: Record<string, { url: string }>,
  ) {}

  async run(request: StoreRequest): Promise<StoreAnswer> {
    if (this.closing) throw this.failure(request, new Error("the server has closed"));
    const answer = this.backendOf(request.store).then((backend) => backend.run(request));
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
      await Promise.all([...this.backends.values()].map(async (backend) => (await backend).close()));
    });
    return this.closing;
  }

  private backendOf(name: string): Promise<Backend> {
    let backend = this.backends.get(name);
    if (backend) return backend;
    const url = this.urlOf(name);
    backend = url
      ? import("./redis-backend.js").then(({ RedisBackend }) => new RedisBackend(url, name))
      : import("./lmdb-backend.js").then(({ LmdbBackend }) => new LmdbBackend(this.folderOf(name)));
    this.backends.set(name, backend);
    backend.catch(() => this.backends.delete(name));
    return backend;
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
