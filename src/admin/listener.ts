// The admin listener. It is plain node:http, so that it answers when the engine's own loop or pools cannot.
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import { type AddressInfo, isIPv6 } from "node:net";
import { HeddleError, messageOf } from "../api/errors.js";
import type { ResolvedConfig } from "../config/resolved.js";
import { Fleet } from "./fleet.js";
import { checkSource, checkToken, Refusal } from "./guard.js";
import { type AdminHost, Operations } from "./operations.js";
import { createRoutes, json, type Reply, type Route } from "./routes.js";

type AdminConfig = NonNullable<ResolvedConfig["admin"]>;

const HEADERS = {
  "Cache-Control": "no-store",
  "Content-Security-Policy":
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  "Cross-Origin-Resource-Policy": "same-origin",
  "X-Content-Type-Options": "nosniff",
};

export class AdminListener {
  readonly fleet = new Fleet();
  private readonly routes: Route[];
  private readonly madeToken = randomBytes(24).toString("base64url");
  private open: { server: Server; config: AdminConfig } | undefined;
  private announced = "";

  constructor(private readonly host: AdminHost) {
    this.routes = createRoutes(new Operations(this.fleet, host));
  }

  /** Listens as `config` says, or no longer. If that fails, it goes on as before. */
  async configure(config: AdminConfig | undefined): Promise<void> {
    const { open } = this;
    if (!config) return this.close();
    if (open?.config.host === config.host && open.config.port === config.port) {
      open.config = config;
      return;
    }
    const opened = { server: createServer(), config };
    opened.server.on("request", (req, res) => void this.serve(req, res, opened.config));
    await listen(opened.server, config);
    opened.server.on("error", (err) => this.host.logs.log.error({ err }, "The admin listener cannot accept"));
    this.close();
    this.open = opened;
  }

  /** Logs the console's URL if it is news. With a token that we made, the line is written at any log level. */
  announce(): void {
    if (!this.open) return;
    const { host, token } = this.open.config;
    const shownHost = host === "0.0.0.0" || host === "::" ? "localhost" : isIPv6(host) ? `[${host}]` : host;
    const origin = `http://${shownHost}:${(this.open.server.address() as AddressInfo).port}`;
    const url = token === undefined ? `${origin}/#token=${this.madeToken}` : `${origin}/`;
    if (url === this.announced) return;
    this.announced = url;
    const { logs } = this.host;
    (token === undefined ? logs.logger : logs.log).notice(`The admin console is at ${url}`);
  }

  /** Answers in hand are still sent: one of them may be for the reload that moves the listener. */
  close(): void {
    const server = this.open?.server;
    this.open = undefined;
    server?.close();
    if (server) setTimeout(() => server.closeAllConnections(), 1000).unref();
  }

  private async serve(req: IncomingMessage, res: ServerResponse, config: AdminConfig): Promise<void> {
    let reply: Reply;
    let headers = {};
    try {
      checkSource(req, [config.host, ...config.hosts]);
      reply = await this.dispatch(req, config.token ?? this.madeToken);
    } catch (error) {
      const refusal = error instanceof Refusal ? error : new Refusal(500, "The request failed; see the log.");
      if (refusal !== error && !req.socket.destroyed)
        this.host.logs.log.error({ err: error }, "An admin request failed");
      reply = json({ error: refusal.message }, refusal.status);
      headers = refusal.headers;
    }
    const content = { "Content-Type": reply.type, "Content-Length": Buffer.byteLength(reply.body) };
    res.writeHead(reply.status, { ...HEADERS, ...content, ...headers }).end(reply.body);
  }

  private dispatch(req: IncomingMessage, token: string): Reply | Promise<Reply> {
    const [path] = (req.url as string).split("?", 1);
    const route = this.routes.find((it) =>
      typeof it.path === "string" ? it.path === path : it.path.test(path),
    );
    if (!route?.open) checkToken(req, token);
    if (!route) throw new Refusal(404, "There is nothing at this path.");
    if (route.method !== (req.method === "HEAD" ? "GET" : req.method))
      throw new Refusal(405, `Use ${route.method}.`, { Allow: route.method });
    return route.run(req, ...(typeof route.path === "string" ? [] : (route.path.exec(path) ?? []).slice(1)));
  }
}

async function listen(server: Server, { host, port }: AdminConfig): Promise<void> {
  // Watching a server is no reason for its process to stay.
  server.unref().on("connection", (socket) => socket.unref());
  try {
    await once(server.listen({ host, port }), "listening");
  } catch (cause) {
    const inUse = (cause as NodeJS.ErrnoException).code === "EADDRINUSE";
    const why = inUse
      ? "the port is already in use; stop what holds it, or choose another"
      : messageOf(cause);
    throw new HeddleError(
      "HEDDLE_LISTEN_FAILED",
      `Cannot open the admin listener on ${host}:${port}: ${why}`,
      {
        cause,
      },
    );
  }
}
