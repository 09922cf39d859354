import type { IncomingMessage, ServerResponse } from "node:http";
import type { Http2ServerRequest, Http2ServerResponse } from "node:http2";
import { LSI_HKPT_WORKER_INIT } from "./api/constants.js";
import { checkNodeVersion } from "./api/node-version.js";
import type { Config } from "./config/types.js";
import type { ServerStats } from "./server.js";

/** What `createServer` resolves to. */
export interface Server {
  /** Opens the configuration's listeners. A server that is only mounted needs no call to this. */
  listen(): Promise<void>;
  /** The first listener's URL, once it listens, with the real port if it asked for port 0. */
  readonly url: string;
  /**
   * Serves a request of another server. One that no handler or file matches goes to `next`, or gets 404.
   * `prefix` is the path that it is mounted under, for a server that does not take that off `req.url` itself.
   * @example app.use("/reports", server.handler); // Express
   * @example app.addHook("onRequest", (request, reply, done) => server.handler(request.raw, reply.raw, done, "/reports"));
   */
  readonly handler: (
    req: IncomingMessage | Http2ServerRequest,
    res: ServerResponse | Http2ServerResponse,
    next?: (error?: Error) => void,
    prefix?: string,
  ) => void;
  /** Returns counts of requests and connections, and the state of each pool. */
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
  checkNodeVersion();
  process.setSourceMapsEnabled(true);
  // Every thread imports "heddle", and none needs the engine.
  const [{ resolveConfig }, { startEngine }] = await Promise.all([
    import("./config/resolve.js"),
    import("./server.js"),
  ]);
  const engine = await startEngine(resolveConfig(config));
  await engine.runLifecycle(LSI_HKPT_WORKER_INIT);
  const admin =
    engine.core.config.admin && (await (await import("./admin/in-process.js")).attachAdmin(engine));
  return {
    listen: () => engine.listen(),
    get url(): string {
      return engine.url;
    },
    handler: engine.handler as Server["handler"],
    stats: () => engine.stats(),
    close: () => engine.close().finally(() => admin?.close()),
  };
}
