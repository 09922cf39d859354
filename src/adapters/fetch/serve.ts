import "./globals.js";
import { LSI_VAR_SERVER_NAME } from "../../api/constants.js";
import type { HandlerResult } from "../../api/module.js";
import type { ThreadSession } from "../../api/session.js";
import { isPromiseLike } from "../../session/handler-outcome.js";
import { openChannel, type RequestChannel } from "../../session/request-channel.js";
import type { FetchApp } from "../common/app-kinds.js";
import { escapeByte, targetFor } from "../common/app-target.js";
import { FetchExchange } from "./exchange.js";
import { IncomingRequest } from "./incoming-request.js";
import { sendResponse } from "./send-response.js";

/** What the URL parser leaves as it is. Dot segments are gone by now. */
const PLAIN_TARGET = /^[\w\-./~%!$&()*+,;=:@?]*$/;
const HOST = /^[^/\\?#@]+$/;

/** Most requests name the same host as the last one. */
let lastHost: string | undefined;
let lastSecure = false;
let lastOrigin: string | undefined;

/** An app's second argument. */
class Env {
  constructor(readonly session: ThreadSession) {}

  /** Where `getConnInfo` of @hono/node-server looks for the client's address. */
  get incoming(): object {
    const { ip, port } = openChannel(this.session).peer;
    return {
      socket: { remoteAddress: ip, remotePort: port, remoteFamily: ip.includes(":") ? "IPv6" : "IPv4" },
    };
  }
}

export function startFetchApp(app: FetchApp): (session: ThreadSession) => HandlerResult {
  return (session) => {
    const channel = openChannel(session);
    const { method } = channel.request;
    // The Fetch standard forbids these.
    if (method === "TRACE" || method === "CONNECT") return 405;
    const url = urlOf(channel, session);
    if (!url) return 400;
    const exchange = new FetchExchange(session, channel);
    const result = app(new IncomingRequest(exchange, url) as unknown as Request, new Env(session));
    return isPromiseLike(result) ? sendLater(result, exchange) : sendResponse(result, exchange);
  };
}

async function sendLater(response: PromiseLike<Response>, exchange: FetchExchange): Promise<void> {
  try {
    const sending = sendResponse(await response, exchange);
    if (sending) await sending;
  } catch (error) {
    exchange.end();
    exchange.throwIfAborted();
    throw error;
  }
}

function urlOf(channel: RequestChannel, session: ThreadSession): string | undefined {
  const { secure, forwardedHost } = channel.peer;
  const host =
    forwardedHost ?? channel.request.header("host") ?? session.get_req_var_by_id(LSI_VAR_SERVER_NAME);
  if (host !== lastHost || secure !== lastSecure) {
    const base = `${secure ? "https" : "http"}://${host}`;
    lastOrigin = HOST.test(host ?? "") && URL.canParse(base) ? new URL(base).origin : undefined;
    lastHost = host;
    lastSecure = secure;
  }
  if (!lastOrigin) return undefined;
  const target = targetFor(channel);
  if (PLAIN_TARGET.test(target)) return lastOrigin + target;
  // Each character stands for one byte, which the URL parser would encode as two.
  return new URL(lastOrigin + target.replace(/[\x80-\xff]/g, escapeByte)).href;
}
