import { channel } from "node:diagnostics_channel";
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
  if (startChannel.hasSubscribers) startChannel.publish(identify(exchange));
}

/** Publishes a request's end, and writes its line in the access log. */
export function reportEnd(exchange: Exchange): void {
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
