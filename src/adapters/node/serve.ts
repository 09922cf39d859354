import { EventEmitter } from "node:events";
import type { IncomingMessage, ServerResponse } from "node:http";
import type { HandlerResult } from "../../api/module.js";
import type { ThreadApi } from "../../api/server-api.js";
import type { ThreadSession } from "../../api/session.js";
import { isPromiseLike } from "../../session/handler-outcome.js";
import { findHeader } from "../../session/header-list.js";
import { openChannel, type RequestChannel } from "../../session/request-channel.js";
import { openTelemetry } from "../../tracing/open-telemetry.js";
import {
  isFastify,
  isKoa,
  isServer,
  LISTENS,
  type NodeApp,
  type RequestListener,
} from "../common/app-kinds.js";
import { evadedContext, targetFor } from "../common/app-target.js";
import { withoutHeaders } from "../common/response-lines.js";
import { ChannelSocket } from "./channel-socket.js";
import {
  type AppServer,
  adoptPrototypes,
  checkInternals,
  createRequest,
  http,
  type Incoming,
} from "./internals.js";
import { RequestSocket } from "./request-socket.js";

const ASKS_TO_UPGRADE = /(?:^|,)\s*upgrade\s*(?:,|$)/i;

/** Runs the app's start hooks, has its close hooks run when the thread ends, and returns its `begin_process`. */
export async function startNodeApp(app: NodeApp, api: ThreadApi) {
  checkInternals();
  const server = serverOf(app);
  // One that waits for its database may call it long after it has loaded, and every thread would want the port.
  for (const owner of [app, server]) if ("listen" in owner) owner.listen = () => refuseListen(server, api);
  api.register_thread_cleanup(() => (isFastify(app) ? app.close() : server.emit("close")));
  if (isFastify(app)) await app.ready();
  const [listener, another] = server.listeners("request");
  if (listener && !another) adoptPrototypes(server, listener);
  for (const event of ["request", "checkContinue", "upgrade"]) catchRejections(server, event);
  // The request has its server span, and the instrumentation of node:http would start a second one in `emit`.
  if (openTelemetry() && !Object.hasOwn(server, "emit")) server.emit = EventEmitter.prototype.emit;
  return (session: ThreadSession): HandlerResult => serve(server, session);
}

function refuseListen(server: AppServer, api: ThreadApi): AppServer {
  api.log.error("The app opens no port of its own: %s", LISTENS);
  return server;
}

function serverOf(app: NodeApp): AppServer {
  if (isFastify(app)) return app.server as AppServer;
  if (isServer(app)) return app as unknown as AppServer;
  return new http.Server(isKoa(app) ? app.callback() : (app as RequestListener));
}

/** An `async` listener that rejects fails its own request, where under Node it would end the process. */
function catchRejections(server: AppServer, event: string): void {
  const listeners = server.rawListeners(event) as ((...args: unknown[]) => unknown)[];
  server.removeAllListeners(event);
  for (const listener of listeners) {
    const guarded = (req: IncomingMessage, second: ServerResponse, head?: Buffer): void => {
      const socket = req.socket as unknown as ChannelSocket;
      const result = head ? listener.call(server, req, second, head) : listener.call(server, req, second);
      if (isPromiseLike(result)) result.then(undefined, (error) => socket.failRequest(error));
    };
    // `removeListener` looks here.
    server.on(event, Object.assign(guarded, { listener: Object(listener).listener ?? listener }));
  }
}

function serve(server: AppServer, session: ThreadSession): HandlerResult {
  const channel = openChannel(session);
  const evaded = evadedContext(channel);
  if (evaded !== undefined) {
    session.log.info("Refused with 404: the app could take this URI for one under the context %s", evaded);
    return 404;
  }
  let socket: ChannelSocket | undefined;
  try {
    if (asksToUpgrade(server, channel)) {
      socket = Object.assign(new ChannelSocket(session, channel), { server });
      const req = requestOf(server, socket, channel);
      req.upgrade = req.complete = true;
      if (server.shouldUpgradeCallback?.(req) ?? true) {
        req.push(null);
        return void server.emit("upgrade", req, socket, Buffer.alloc(0));
      }
    }
    socket = new RequestSocket(session, channel);
    (socket as RequestSocket).serve(server, requestOf(server, socket, channel));
  } catch (error) {
    if (!socket) throw error;
    socket.failRequest(error);
  }
}

function asksToUpgrade(server: AppServer, { request, contentLength }: RequestChannel): boolean {
  return (
    server.listenerCount("upgrade") > 0 &&
    contentLength === 0 &&
    request.header("upgrade") !== undefined &&
    ASKS_TO_UPGRADE.test(request.header("connection") ?? "")
  );
}

function requestOf(server: AppServer, socket: ChannelSocket, channel: RequestChannel): Incoming {
  const { method, httpVersion } = channel.request;
  const req = createRequest(server, socket);
  req.httpVersionMajor = httpVersion === "2.0" ? 2 : 1;
  req.httpVersionMinor = httpVersion === "1.1" ? 1 : 0;
  req.httpVersion = httpVersion;
  req.url = targetFor(channel);
  req.upgrade = false;
  req.method = method;
  const lines = headersOf(channel);
  req._addHeaderLines(lines, lines.length);
  return req;
}

/** Body parsers go by the framing headers, which HTTP/2 leaves out and a filter of the body makes untrue. */
function headersOf({ request: { headers }, contentLength }: RequestChannel): string[] {
  if (contentLength === 0 || findHeader(headers, "transfer-encoding") >= 0) return headers.slice();
  const at = findHeader(headers, "content-length");
  if (at >= 0 && Number(headers[at + 1]) === contentLength) return headers.slice();
  const framing =
    contentLength === undefined ? ["Transfer-Encoding", "chunked"] : ["Content-Length", `${contentLength}`];
  return [...withoutHeaders(headers, "content-length"), ...framing];
}
