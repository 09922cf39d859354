// A request's server span lives on the event loop, which alone sees all of its life. Names and attributes
// follow OpenTelemetry's semantic conventions for HTTP servers.
import { headerPairs } from "../session/header-list.js";
import { hostName, type Peer, type RequestHead } from "../session/request-head.js";
import {
  type Carrier,
  type Context,
  type OpenTelemetry,
  RPC_METADATA,
  SPAN,
  type Span,
} from "./open-telemetry.js";

const KIND_SERVER = 1;
const STATUS_ERROR = 2;
const KNOWN_METHOD = /^(?:GET|HEAD|POST|PUT|DELETE|CONNECT|OPTIONS|TRACE|PATCH)$/;
const SIGNATURE =
  /(^|&)(AWSAccessKeyId|Signature|sig|X-Goog-Signature|X-Amz-(?:Signature|Credential|Security-Token))=[^&]*/g;

/** What a thread can do to the server span. */
export type SpanCall =
  "route" | "setAttributes" | "addEvent" | "recordException" | "setStatus" | "updateName";

/** What a thread needs to carry on a request's trace. */
export interface TraceLink {
  carrier: Carrier;
  isRecording: boolean;
}

const FROM_REQUEST = {
  get: (request: RequestHead, name: string) => request.header(name.toLowerCase()),
  keys: (request: RequestHead) => headerPairs(request.headers).map(([name]) => name.toLowerCase()),
};
const TO_CARRIER = {
  set(carrier: Carrier, name: string, value: string): void {
    carrier[name] = value;
  },
};

const spans = new WeakMap<RequestHead, ServerSpan>();

export class ServerSpan {
  readonly context: Context;
  private readonly metadata: { type: "http"; span: Span; route?: string };
  private readonly isOwn: boolean;
  private readonly method: string;
  private isRenamed = false;

  /** Call it in the request's async context. */
  constructor(
    private readonly api: OpenTelemetry,
    request: RequestHead,
    peer: Peer,
  ) {
    spans.set(request, this);
    const active = api.context.active();
    // Under a mount, the instrumentation of the host's server may have started the span.
    const hosts = active.getValue(RPC_METADATA) as ServerSpan["metadata"] | undefined;
    const isKnown = KNOWN_METHOD.test(request.method);
    this.method = isKnown ? request.method : "HTTP";
    this.isOwn = hosts === undefined;
    if (hosts) {
      this.metadata = hosts;
      this.context = active;
      return;
    }
    const parent = api.propagation?.extract(active, request, FROM_REQUEST) ?? active;
    const attributes = {
      "http.request.method": isKnown ? request.method : "_OTHER",
      "http.request.method_original": isKnown ? undefined : request.method,
      "url.scheme": peer.secure ? "https" : "http",
      "url.path": request.originalPath,
      "url.query": request.query?.replace(SIGNATURE, "$1$2=REDACTED"),
      "server.address": hostName(peer.forwardedHost ?? request.header("host")) || undefined,
      "server.port": peer.localPort,
      "client.address": peer.ip,
      "network.protocol.version": request.httpVersion === "2.0" ? "2" : request.httpVersion,
      "user_agent.original": request.header("user-agent"),
    };
    const span = api.trace
      .getTracer("heddle")
      .startSpan(this.method, { kind: KIND_SERVER, attributes }, parent);
    this.metadata = { type: "http", span };
    this.context = parent.setValue(SPAN, span).setValue(RPC_METADATA, this.metadata);
  }

  static of(request: RequestHead): ServerSpan | undefined {
    return spans.get(request);
  }

  get link(): TraceLink {
    const carrier: Carrier = {};
    this.api.propagation?.inject(this.context, carrier, TO_CARRIER);
    return { carrier, isRecording: this.metadata.span.isRecording() };
  }

  within<Result>(callback: () => Result): Result {
    return this.api.context.with(this.context, callback);
  }

  apply(call: SpanCall, args: unknown[]): void {
    this.isRenamed ||= call === "updateName";
    const { metadata } = this;
    if (call === "route") metadata.route = `${args[0]}`;
    else Reflect.apply(Reflect.get(metadata.span, call), metadata.span, args);
  }

  /** @param status undefined if the client left before the head was sent. */
  end(status: number | undefined, contextUri: string | undefined, handler: string | undefined): void {
    const { span, route = contextUri === "/" ? undefined : contextUri } = this.metadata;
    span.setAttributes({ "heddle.handler": handler });
    if (!this.isOwn) return;
    const failure = status === undefined ? "aborted" : status >= 500 ? `${status}` : undefined;
    span.setAttributes({ "http.response.status_code": status, "http.route": route, "error.type": failure });
    if (route && !this.isRenamed) span.updateName(`${this.method} ${route}`);
    if (failure) span.setStatus({ code: STATUS_ERROR });
    span.end();
  }
}
