import { channel } from "node:diagnostics_channel";
import { type OpenTelemetry, openTelemetry } from "../../tracing/open-telemetry.js";
import { sentryIsolation } from "../../tracing/sentry.js";
import { ServerSpan } from "../../tracing/server-span.js";
import type { Exchange } from "../request/exchange.js";

const startChannel = channel("heddle:session:start");
const endChannel = channel("heddle:session:end");

/** What nginx logs for a client that left before its answer. */
const CLIENT_GONE = 499;

function identify({ id, request, peer, scope }: Exchange): object {
  const { method, target: url, traceId } = request;
  return { session: id, method, url, ip: peer.ip, vhost: scope.vhostName, trace_id: traceId };
}

export const statusSent = ({ wire, response }: Exchange): number =>
  wire.started ? response.status : CLIENT_GONE;

function outcome(exchange: Exchange): object {
  const { wire, handler, startedAt } = exchange;
  return {
    ...identify(exchange),
    handler: handler?.module?.name,
    status: exchange.passedOn ? undefined : statusSent(exchange),
    bytes: wire.bodyBytes,
    ms: startedAt === 0 ? undefined : Math.round((performance.now() - startedAt) * 1000) / 1000,
  };
}

export function reportStart(exchange: Exchange): void {
  if (exchange.core.config.log.access || endChannel.hasSubscribers) exchange.startedAt = performance.now();
  const isolate = sentryIsolation();
  if (isolate) exchange.enterContext(isolate);
  const api = openTelemetry();
  if (api) startSpan(exchange, api);
  if (startChannel.hasSubscribers) publishStart(exchange);
}

/** What a subscriber puts in an AsyncLocalStorage reaches this request alone. */
function publishStart(exchange: Exchange): void {
  exchange.enterContext((adopt) => {
    startChannel.publish(identify(exchange));
    adopt();
  });
}

function startSpan(exchange: Exchange, api: OpenTelemetry): void {
  const { request, peer } = exchange;
  exchange.enterContext((adopt) => api.context.with(new ServerSpan(api, request, peer).context, adopt));
}

function endSpan(exchange: Exchange): void {
  // A span that never ends is not exported, and a request that a mount passed on is its host's.
  if (exchange.passedOn) return;
  const { request, wire, response, scope, handler } = exchange;
  const status = wire.started ? response.status : undefined;
  ServerSpan.of(request)?.end(status, scope.contextUri, handler?.module?.name);
}

/** Publishes a request's end, and writes its line in the access log. */
export function reportEnd(exchange: Exchange): void {
  if (openTelemetry()) endSpan(exchange);
  if (endChannel.hasSubscribers) endChannel.publish(outcome(exchange));
  const { core, request, existingExtras } = exchange;
  if (!(existingExtras?.accessLog ?? core.config.log.access) || exchange.passedOn) return;
  const client = {
    protocol: `HTTP/${request.httpVersion}`,
    referer: request.header("referer"),
    user_agent: request.header("user-agent"),
  };
  core.logs.logger.info({ ...outcome(exchange), ...client }, "access");
}
