import { type Carrier, openTelemetry, RPC_METADATA, SPAN, type Span } from "./open-telemetry.js";
import type { SpanCall, TraceLink } from "./server-span.js";

type Send = (call: SpanCall, args: unknown[]) => void;

const FROM_CARRIER = { get: (carrier: Carrier, name: string) => carrier[name], keys: Object.keys };

/** Runs `callback` with the request's server span active. `send` takes what is done to that span to the loop. */
export function continueTrace<Result>(link: TraceLink, send: Send, callback: () => Result): Result {
  const api = openTelemetry();
  const parent = api?.propagation?.extract(api.context.active(), link.carrier, FROM_CARRIER);
  const remote = parent?.getValue(SPAN) as Span | undefined;
  if (!api || !parent || !remote) return callback();
  const span = new LoopSpan(
    { ...remote.spanContext(), isRemote: false },
    link.isRecording ? send : undefined,
  );
  let route: string | undefined;
  const metadata = {
    type: "http",
    span,
    get route() {
      return route;
    },
    set route(value) {
      if (value !== route && value !== undefined) span.send("route", value);
      route = value;
    },
  };
  return api.context.with(parent.setValue(SPAN, span).setValue(RPC_METADATA, metadata), callback);
}

/** The server span, as a thread sees it. */
class LoopSpan {
  constructor(
    private readonly context: object,
    private readonly sender: Send | undefined,
  ) {}

  spanContext(): object {
    return this.context;
  }

  isRecording(): boolean {
    return this.sender !== undefined;
  }

  setAttribute(name: string, value: unknown): this {
    return this.send("setAttributes", { [name]: value });
  }

  setAttributes(attributes: object): this {
    return this.send("setAttributes", attributes);
  }

  addEvent(...args: unknown[]): this {
    return this.send("addEvent", ...args);
  }

  recordException(error: unknown): void {
    const { name, code, message = `${error}`, stack } = Object(error);
    this.send("recordException", { name, code, message, stack });
  }

  setStatus(status: object): this {
    return this.send("setStatus", status);
  }

  updateName(name: string): this {
    return this.send("updateName", name);
  }

  addLink(): this {
    return this;
  }

  addLinks(): this {
    return this;
  }

  /** It ends with the response. */
  end(): void {}

  send(call: SpanCall, ...args: unknown[]): this {
    try {
      this.sender?.(call, args);
    } catch {
      // A span's methods never throw: not once it has ended, and not for a value that cannot be an attribute.
    }
    return this;
  }
}
