import type { IncomingMessage, ServerResponse } from "node:http";
import { LSI_HKPT_WORKER_INIT } from "./api/constants.js";
import type { Config } from "./config/types.js";
import type { ServerStats } from "./server.js";

export interface Server {
  /** Opens the configuration's listeners. A server that is only mounted needs no call to this. */
  listen(): Promise<void>;
  /** The first listener's URL, once it listens, with the real port if it asked for port 0. */
  readonly url: string;
  /**
   * Serves a request of another server. One that no handler or file matches goes to `next`, or gets 404.
   * @example app.use("/reports", server.handler);
   */
  readonly handler: (req: IncomingMessage, res: ServerResponse, next?: (error?: unknown) => void) => void;
  stats(): ServerStats;
  /** Lets requests finish, within `limits.shutdownTimeout`, and runs every clean-up. The process can then exit. */
  close(): Promise<void>;
}

/**
 * Starts the modules and their threads in this process. Paths are relative to the working folder.
 *
 * @example
 * const server = await createServer({ modules: ["./hello.ts"], listeners: [{ port: 8088 }] });
 * await server.listen();
 */
export async function createServer(config: Config = {}): Promise<Server> {
  // Every thread imports "heddle", and none needs the engine.
  const [{ resolveConfig }, { startEngine }] = await Promise.all([
    import("./config/resolve.js"),
    import("./server.js"),
  ]);
  const engine = await startEngine(resolveConfig(config));
  await engine.runLifecycle(LSI_HKPT_WORKER_INIT);
  return {
    listen: () => engine.listen(),
    get url(): string {
      return engine.url;
    },
    handler: engine.handler,
    stats: () => engine.stats(),
    close: () => engine.close(),
  };
}
