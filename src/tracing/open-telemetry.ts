// An OpenTelemetry SDK registers itself on a global that every copy of its 1.x API shares. The engine uses
// that, so it needs no package, and a server without an SDK pays one property lookup.

export interface Context {
  getValue(key: symbol): unknown;
  setValue(key: symbol, value: unknown): Context;
}

export interface Span {
  spanContext(): object;
  isRecording(): boolean;
  setAttributes(attributes: object): unknown;
  setStatus(status: { code: number }): unknown;
  updateName(name: string): unknown;
  end(): void;
}

/** Headers, as a propagator writes them. */
export type Carrier = Record<string, string>;

interface Flushable {
  forceFlush?(): Promise<unknown>;
}

interface Getter<From> {
  get(from: From, name: string): string | undefined;
  keys(from: From): string[];
}

export interface OpenTelemetry {
  trace: Flushable & {
    getTracer(name: string): { startSpan(name: string, options: object, parent: Context): Span };
    getDelegate?(): Flushable;
  };
  context: { active(): Context; with<Result>(context: Context, callback: () => Result): Result };
  propagation?: {
    inject(
      context: Context,
      to: Carrier,
      setter: { set(to: Carrier, name: string, value: string): void },
    ): void;
    extract<From>(context: Context, from: From, getter: Getter<From>): Context;
  };
  metrics?: Flushable;
}

const API = Symbol.for("opentelemetry.js.api.1");
export const SPAN = Symbol.for("OpenTelemetry Context Key SPAN");
/** Where the instrumentation of a framework finds the server span, and leaves the route. */
export const RPC_METADATA = Symbol.for("OpenTelemetry SDK Context Key RPC_METADATA");

const FLUSH_TIMEOUT_MS = 2000;

/** The SDK of this thread, if one is tracing. */
export function openTelemetry(): OpenTelemetry | undefined {
  const api = (globalThis as { [API]?: Partial<OpenTelemetry> })[API];
  return api?.trace && api.context ? (api as OpenTelemetry) : undefined;
}

/** Exports what the SDK has gathered. A thread gets no signal, so the SDK's own shutdown would never run. */
export async function flushTelemetry(): Promise<void> {
  const api = openTelemetry();
  if (!api) return;
  const flushes = [api.trace.getDelegate?.() ?? api.trace, api.metrics].map((each) => each?.forceFlush?.());
  let timer: NodeJS.Timeout | undefined;
  // The SDK reports a collector that is away in its own log.
  await Promise.race([
    Promise.allSettled(flushes),
    new Promise((resolve) => {
      timer = setTimeout(resolve, FLUSH_TIMEOUT_MS);
    }),
  ]);
  clearTimeout(timer);
}
