import { findHeader, headerPairs } from "../../session/header-list.js";
import { copyHeaders, REAL, standFor } from "./stand-in.js";

export const NativeResponse: typeof Response = globalThis.Response;

const TOKEN = /^[\^_`a-zA-Z\-0-9!#$%&'*+.|~]+$/;
/** What `Headers` keeps as it is, and HTTP can carry. */
const PLAIN_VALUE = /^[!-~](?:[ -~]*[!-~])?$/;
const TEXT = "text/plain;charset=UTF-8";

type Body = string | Uint8Array | undefined;

/** Stands in for a `Response` whose body is at hand. */
export class SimpleResponse {
  readonly #body: Body;
  readonly #status: number;
  readonly #lines: string[];
  #headers: Headers | undefined;
  #real: Response | undefined;

  private constructor(body: Body, status: number, lines: string[]) {
    this.#body = body;
    this.#status = status;
    this.#lines = lines;
  }

  /** Returns nothing for arguments that Node's own constructor would refuse or convert. */
  static from(given: unknown, init: ResponseInit | undefined, type = TEXT): SimpleResponse | undefined {
    const isBytes = given instanceof Uint8Array && given.buffer instanceof ArrayBuffer;
    if (typeof given !== "string" && !isBytes && given !== undefined && given !== null) return undefined;
    if (init !== undefined && (typeof init !== "object" || init === null || init.statusText))
      return undefined;
    const status = init?.status === undefined ? 200 : init.status;
    if (!Number.isInteger(status) || status < 200 || status > 599) return undefined;
    const body = isBytes ? new Uint8Array(given) : ((given ?? undefined) as string | undefined);
    if (body !== undefined && (status === 204 || status === 205 || status === 304)) return undefined;
    const lines = plainLines(init?.headers);
    if (!lines) return undefined;
    if (typeof body === "string" && findHeader(lines, "content-type") < 0) lines.push("content-type", type);
    return new SimpleResponse(body, status, lines);
  }

  /** Whether nobody has asked for the body as a stream, so that `bodyOf` and `linesOf` tell all. */
  static isIntact(value: unknown): value is SimpleResponse {
    return typeof value === "object" && value !== null && #real in value && value.#real === undefined;
  }

  static bodyOf(response: SimpleResponse): Body {
    return response.#body;
  }

  /** Nothing once the app has had `headers`, which it may have changed. */
  static linesOf(response: SimpleResponse): string[] | undefined {
    return response.#headers ? undefined : response.#lines.slice();
  }

  get status(): number {
    return this.#status;
  }

  get ok(): boolean {
    return this.#status < 300;
  }

  get statusText(): string {
    return "";
  }

  get url(): string {
    return "";
  }

  get headers(): Headers {
    this.#headers ??= new Headers(headerPairs(this.#lines));
    return this.#headers;
  }

  get body(): ReadableStream<Uint8Array> | null {
    return this.#body === undefined ? null : this[REAL]().body;
  }

  get bodyUsed(): boolean {
    return this.#real?.bodyUsed ?? false;
  }

  [REAL](): Response {
    this.#real ??= new NativeResponse(this.#body, { status: this.#status });
    copyHeaders(this.headers, this.#real.headers);
    return this.#real;
  }
}

standFor(SimpleResponse, NativeResponse);

function plainLines(headers: ResponseInit["headers"]): string[] | undefined {
  const lines: string[] = [];
  if (headers === undefined) return lines;
  if (headers instanceof Headers) {
    for (const [name, value] of headers) {
      if (!PLAIN_VALUE.test(value)) return undefined;
      lines.push(name, value);
    }
    return lines;
  }
  if (headers === null || Object.getPrototypeOf(headers) !== Object.prototype) return undefined;
  for (const name of Object.keys(headers)) {
    const value = (headers as Record<string, unknown>)[name];
    if (typeof value !== "string" || !TOKEN.test(name) || !PLAIN_VALUE.test(value)) return undefined;
    lines.push(name.toLowerCase(), value);
  }
  return lines;
}
