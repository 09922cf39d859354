import type { ThreadSession } from "../../api/session.js";
import { headerPairs } from "../../session/header-list.js";
import { SESSION } from "../common/app-kinds.js";
import type { FetchExchange } from "./exchange.js";
import { copyHeaders, REAL, standFor } from "./stand-in.js";

export const NativeRequest: typeof Request = globalThis.Request;
const utf8 = new TextDecoder();

/** Stands in for the `Request` that an app is given. */
export class IncomingRequest {
  readonly #exchange: FetchExchange;
  readonly #url: string;
  #headers: Headers | undefined;
  #real: Request | undefined;
  /** The body was read without the real object. */
  #isUsed = false;

  constructor(exchange: FetchExchange, url: string) {
    this.#exchange = exchange;
    this.#url = url;
  }

  static is(value: unknown): value is IncomingRequest {
    return typeof value === "object" && value !== null && #url in value;
  }

  get [SESSION](): ThreadSession {
    return this.#exchange.session;
  }

  get method(): string {
    return this.#exchange.channel.request.method;
  }

  get url(): string {
    return this.#url;
  }

  get headers(): Headers {
    this.#headers ??= new Headers(headerPairs(this.#exchange.channel.request.headers));
    return this.#headers;
  }

  get signal(): AbortSignal {
    return this.#exchange.signal;
  }

  get body(): ReadableStream<Uint8Array> | null {
    return this.#exchange.hasBody ? this[REAL]().body : null;
  }

  get bodyUsed(): boolean {
    return this.#real?.bodyUsed ?? this.#isUsed;
  }

  async arrayBuffer(): Promise<ArrayBuffer> {
    if (!this.#takeBody()) return this[REAL]().arrayBuffer();
    return new Uint8Array(await this.#exchange.readAll()).buffer;
  }

  async text(): Promise<string> {
    return this.#takeBody() ? utf8.decode(await this.#exchange.readAll()) : this[REAL]().text();
  }

  async json(): Promise<unknown> {
    return JSON.parse(await this.text());
  }

  [REAL](): Request {
    if (this.#real) {
      copyHeaders(this.headers, this.#real.headers);
      return this.#real;
    }
    const exchange = this.#exchange;
    const { method, headers, signal } = this;
    const body = this.#isUsed ? "" : exchange.hasBody ? exchange.bodyStream() : undefined;
    this.#real = new NativeRequest(this.#url, { method, headers, signal, body, duplex: "half" });
    if (this.#isUsed) void this.#real.text();
    // A collected Request's signal never fires, though the app may still listen to it.
    exchange.keepAlive = this.#real;
    return this.#real;
  }

  /** Whether the body can be read directly, which uses it up. */
  #takeBody(): boolean {
    if (this.#real || this.#isUsed || !this.#exchange.hasBody) return false;
    this.#isUsed = true;
    return true;
  }
}

standFor(IncomingRequest, NativeRequest);
