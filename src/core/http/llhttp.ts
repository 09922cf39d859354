// The only file that knows Node's binding to llhttp, its HTTP/1 parser. The binding is not documented, but
// node:http's request and response objects cost more than all the rest of a small request.
import { readSync } from "node:fs";
import { createServer, METHODS } from "node:http";
import { Socket } from "node:net";
import { Duplex } from "node:stream";
import { HeddleError } from "../../api/errors.js";
import { RequestHead } from "../../session/request-head.js";

export interface ParseError extends Error {
  code: string;
  reason?: string;
}

/** The first three are called from within the parser, and only take note. */
export interface ParserEvents {
  onHead(request: RequestHead, keepAlive: boolean): void;
  onBody(piece: Uint8Array): void;
  onComplete(): void;
  /** All that one read brought has been parsed. */
  onParsed(error: ParseError | undefined): void;
}

/** How many bytes were parsed, or why no more could be. */
type Result = number | ParseError;

interface Binding {
  [callback: number]: unknown;
  owner: RequestParser;
  initialize(type: number, asyncResource: object, maxHeaderSize: number, leniency: number): void;
  execute(bytes: Uint8Array): Result;
  getCurrentBuffer(): Uint8Array;
  consume(handle: Handle): void;
  unconsume(): void;
  close(): void;
}

type Callback = "kOnHeaders" | "kOnHeadersComplete" | "kOnBody" | "kOnMessageComplete" | "kOnExecute";
type BindingClass = (new () => Binding) & Record<Callback | "REQUEST", number>;

interface Handle {
  /** -1 on Windows. */
  fd: number;
  reading: boolean;
  readStart(): number;
  readStop(): number;
}

const STRICT = 0;

let bindingClass: BindingClass | undefined;
/** By llhttp's numbers. */
const methods: string[] = [];

/** Parses the requests that come over one connection. */
export class RequestParser {
  private readonly binding: Binding;
  /** Set if the parser reads the socket by itself, with no buffer or event for each read. */
  private handle: Handle | undefined;
  /** A long head comes in instalments. So do trailers, which are dropped. */
  private headers: string[] = [];
  private target = "";
  /** The latest request asks for another protocol. */
  private upgrades = false;
  /** The head being parsed is our own. See `readBodyInto`. */
  private isResuming = false;
  private paused = false;

  constructor(
    private readonly stream: Duplex,
    private readonly maxHeaderSize: number,
    readonly events: ParserEvents,
  ) {
    const Parser = loadBinding();
    const binding = new Parser();
    this.binding = binding;
    binding.owner = this;
    binding.initialize(Parser.REQUEST, {}, maxHeaderSize, STRICT);

    // TLS goes on giving what it has decrypted after it is told to stop, and only a stream can hold that back.
    if (stream.readableLength === 0 && Object.getPrototypeOf(stream) === Socket.prototype) {
      this.handle = (stream as unknown as { _handle: Handle })._handle;
      binding.consume(this.handle);
    } else {
      stream.on("data", (bytes) => stream.destroyed || this.onExecute(binding.execute(bytes), bytes));
    }
    stream.once("close", () => this.close());
  }

  onInstalment(headers: string[], target: string): void {
    if (this.isResuming) return;
    this.headers.push(...headers);
    this.target += target;
  }

  onHead(
    method: string,
    target: string | undefined,
    version: string,
    headers: string[] | undefined,
    upgrades: boolean,
    keepAlive: boolean,
  ): void {
    if (this.isResuming) return;
    const request = new RequestHead(method, target ?? this.target, version, headers ?? this.headers);
    if (!headers) this.forgetInstalments();
    this.upgrades = upgrades;
    this.events.onHead(request, keepAlive);
  }

  onComplete(): void {
    if (this.headers.length > 0) this.forgetInstalments();
    this.events.onComplete();
  }

  onExecute(result: Result, bytes?: Uint8Array): void {
    const last = this.upgrades ? this.parseRest(result, bytes ?? this.binding.getCurrentBuffer()) : result;
    this.events.onParsed(typeof last === "number" ? undefined : last);
  }

  setPaused(paused: boolean): void {
    const { stream, handle } = this;
    if (paused === this.paused || stream.destroyed) return;
    this.paused = paused;
    if (!handle) return void (paused ? stream.pause() : stream.resume());
    handle.reading = !paused;
    if (paused) handle.readStop();
    else handle.readStart();
  }

  /**
   * Reads from the socket straight into `target`, which spares an allocation and a copy, and gives the count.
   * @param remaining how much of a body of declared length is to come: more than `target` holds.
   */
  readBodyInto(target: Uint8Array, remaining: number): number {
    const { binding, handle } = this;
    if (!handle || handle.fd < 0 || this.stream.destroyed) return 0;
    let count: number;
    try {
      count = readSync(handle.fd, target);
    } catch {
      // There is nothing yet; or the socket has failed, and its next read will end the connection.
      return 0;
    }
    // llhttp cannot be told to skip bytes, so it starts afresh in a body of the length that is left.
    binding.initialize(loadBinding().REQUEST, {}, this.maxHeaderSize, STRICT);
    this.isResuming = true;
    binding.execute(Buffer.from(`PUT / HTTP/1.1\r\nContent-Length: ${remaining - count}\r\n\r\n`, "latin1"));
    this.isResuming = false;
    return count;
  }

  /** llhttp stops after a request for another protocol. None is ever granted, so what follows is still HTTP. */
  private parseRest(first: Result, bytes: Uint8Array): Result {
    let result = first;
    for (let rest = bytes; typeof result === "number" && result > 0 && result < rest.length; ) {
      rest = rest.subarray(result);
      result = this.binding.execute(rest);
    }
    return result;
  }

  private forgetInstalments(): void {
    this.headers = [];
    this.target = "";
  }

  private close(): void {
    if (this.handle) this.binding.unconsume();
    // Freeing a parser that is on the stack would crash the process.
    setImmediate(() => this.binding.close());
  }
}

/** Throws if this Node's binding is not as this file expects. */
export function loadBinding(): BindingClass {
  if (bindingClass) return bindingClass;
  try {
    // The class also is in node:_http_common, but that module is deprecated.
    const stream: Duplex & { parser?: Binding } = new Duplex({ read() {} });
    createServer().emit("connection", stream);
    const Parser = stream.parser?.constructor as BindingClass;
    stream.destroy();
    learnMethods(Parser);
    bindingClass = withCallbacks(Parser);
    return bindingClass;
  } catch (cause) {
    const problem = `The HTTP parser of Node ${process.versions.node} is not one that Heddle knows`;
    throw new HeddleError("HEDDLE_LISTEN_FAILED", `${problem}; mount server.handler in node:http`, { cause });
  }
}

/** All connections share these functions: closures of their own would be cold in the cache when there are many. */
function withCallbacks(Parser: BindingClass): BindingClass {
  class OwnedParser extends Parser {}
  Object.assign(OwnedParser.prototype, {
    [Parser.kOnHeaders](this: Binding, headers: string[], target: string): void {
      this.owner.onInstalment(headers, target);
    },
    [Parser.kOnHeadersComplete](
      this: Binding,
      major: number,
      minor: number,
      headers: string[] | undefined,
      method: number,
      target: string | undefined,
      _status: unknown,
      _reason: unknown,
      upgrades: boolean,
      keepAlive: boolean,
    ): number {
      const version = major === 1 && minor === 1 ? "1.1" : `${major}.${minor}`;
      this.owner.onHead(methods[method], target, version, headers, upgrades, keepAlive);
      return 0;
    },
    [Parser.kOnBody](this: Binding, piece: Uint8Array): void {
      this.owner.events.onBody(piece);
    },
    [Parser.kOnMessageComplete](this: Binding): void {
      this.owner.onComplete();
    },
    [Parser.kOnExecute](this: Binding, result: Result): void {
      this.owner.onExecute(result);
    },
  });
  return OwnedParser;
}

/** The numbers differ between releases of Node, so each method is parsed once. That checks the binding too. */
function learnMethods(Parser: BindingClass): void {
  const binding = new Parser();
  for (const method of METHODS) {
    let seen: unknown[] = [];
    binding.initialize(Parser.REQUEST, {}, 0, STRICT);
    binding[Parser.kOnHeadersComplete] = (...args: unknown[]): number => {
      seen = args;
      return 0;
    };
    binding.execute(Buffer.from(`${method} ${method === "CONNECT" ? "a:1" : "/"} HTTP/1.1\r\nA: b\r\n\r\n`));
    const [major, minor, headers, number, , , , , keepAlive] = seen;
    if (method === "GET" && JSON.stringify([major, minor, headers, keepAlive]) !== '[1,1,["A","b"],true]')
      throw new Error("It reports a request's head in another form");
    if (typeof number === "number") methods[number] = method;
  }
  binding.close();
}
