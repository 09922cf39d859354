import { checkBytes, checkInteger, checkMilliseconds, checkTextOrBytes } from "../../api/arguments.js";
import type { BodyBuffer, ReqArgs, ReqArgsOptions } from "../../api/body.js";
import { LSI_ERROR, LSI_OK } from "../../api/constants.js";
import type { FetchInit, FetchResult } from "../../api/fetch.js";
import type { ThreadApi } from "../../api/server-api.js";
import type { ThreadSession } from "../../api/session.js";
import { decodeBody, parseJsonBody } from "../../session/body-text.js";
import { checkEventName } from "../../session/event-names.js";
import type { LogSource } from "../../session/log-source.js";
import { OPEN_CHANNEL, type RequestChannel } from "../../session/request-channel.js";
import type { Peer, Place, RequestHead } from "../../session/request-head.js";
import type { ResponseHead } from "../../session/response-head.js";
import { ThreadState } from "../layout.js";
import type { ForwardedCall } from "../messages.js";
import { RecordFlag } from "../records.js";
import { ForwardingSession } from "./forwarding-session.js";
import { blockingFetch } from "./outbound-call.js";
import { remoteBodyBuffer } from "./remote-body-buffer.js";
import type { ResponseWriter } from "./response-writer.js";
import type { ThreadModule } from "./thread-modules.js";
import type { ThreadRequest } from "./thread-request.js";

/** Above any id that the loop gives to an event of its own. */
let lastEventId = 2 ** 32;

/** The run of the request that a session belongs to. */
export interface SessionOwner {
  readonly request: ThreadRequest;
  openChannel(): RequestChannel;
  /** Resolves when the client has caught up, or the request is aborted or over. */
  whenDrained(): Promise<void>;
}

/** The session of a threaded handler. */
export class BlockingSession extends ForwardingSession implements ThreadSession {
  readonly #owner: SessionOwner;
  readonly #job: ThreadRequest;
  readonly #module: ThreadModule;
  /** What a concurrent handler has appended since its client fell behind. */
  #bytesAhead = 0;

  constructor(owner: SessionOwner, module: ThreadModule) {
    super();
    this.#owner = owner;
    this.#job = owner.request;
    this.#module = module;
  }

  [OPEN_CHANNEL](): RequestChannel {
    return this.#owner.openChannel();
  }

  get api(): ThreadApi {
    return this.#module.api;
  }

  protected get id(): number {
    return this.#job.id;
  }

  protected get logs(): LogSource {
    return this.#job.tools.logs;
  }

  protected get request(): RequestHead {
    return this.#job.head;
  }

  protected get peer(): Peer {
    return this.#job.peer;
  }

  protected get place(): Place {
    return this.#job.place;
  }

  protected get responseHead(): ResponseHead {
    return this.#job.responseHead;
  }

  protected headToChange(): ResponseHead | undefined {
    return this.#job.headToChange();
  }

  protected forward<T>(name: ForwardedCall, ...args: unknown[]): T {
    return this.#job.forward(name, ...args) as T;
  }

  /** Nothing once the response has ended. */
  #writer(): ResponseWriter | undefined {
    const job = this.#job.live;
    job.throwIfAborted();
    return job.writer.ended ? undefined : job.writer;
  }

  /** Before a wait: a response that is already streaming should not hold data back for it. */
  #keepStreaming(): void {
    const writer = this.#writer();
    if (writer?.mayBeCommitted && writer.hasUnflushed) writer.send(RecordFlag.Flush);
  }

  get_req_content_length(): number | undefined {
    return this.#job.contentLength;
  }

  read_req_body(buf: Uint8Array): number {
    checkBytes("read_req_body's buf", buf);
    return this.#job.reader.fill(buf);
  }

  is_req_body_finished(): boolean {
    return this.#job.reader.finished;
  }

  *req_body_chunks(): IterableIterator<Uint8Array> {
    for (let chunk = this.#job.reader.nextChunk(); chunk; chunk = this.#job.reader.nextChunk()) yield chunk;
  }

  #bodyLimit(limit: number | undefined): [bytes: number, name: string] {
    if (limit === undefined) return [this.#job.tools.setup.limits.maxBufferedBody, "limits.maxBufferedBody"];
    checkInteger("A body's limit", limit);
    return [limit, "the limit that the handler gave"];
  }

  read_req_bytes(limit?: number): Uint8Array {
    return this.#job.reader.readAll(...this.#bodyLimit(limit));
  }

  read_req_text(limit?: number): string {
    const bytes = this.#job.reader.borrowAll(...this.#bodyLimit(limit));
    return decodeBody(bytes, this.request.header("content-type"));
  }

  read_req_json<T>(limit?: number): T {
    return parseJsonBody(this.read_req_text(limit), this.#job.tools.setup.limits.maxJsonDepth);
  }

  set_req_wait_full_body(): void {
    this.#job.reader.checkMayWait();
    this.#job.call("awaitWholeBody", [this.#job.reader.giveBack()], ThreadState.Reading);
  }

  get_req_body_buf(): BodyBuffer {
    this.set_req_wait_full_body();
    return remoteBodyBuffer(this.#job);
  }

  parse_req_args(options?: ReqArgsOptions): ReqArgs {
    this.#job.reader.checkMayWait();
    const { fields, files } = this.#job.call(
      "parseForm",
      [this.#job.reader.giveBack(), options],
      ThreadState.Reading,
    );
    return { query: this.request.parseQuery(), fields: new URLSearchParams(fields), files };
  }

  is_resp_headers_sent(): boolean {
    return this.#job.isHeadSent;
  }

  append_resp_body(data: string | Uint8Array): number {
    checkTextOrBytes("What is appended to a response", data);
    const writer = this.#writer();
    if (!writer) return LSI_ERROR;
    this.lastAppendCount = this.#job.isConcurrent
      ? this.#appendWithoutBlocking(writer, data)
      : writer.append(data, true);
    return this.lastAppendCount;
  }

  /** What the client is not ready for waits on the loop, so there must be a bound. */
  #appendWithoutBlocking(writer: ResponseWriter, data: string | Uint8Array): number {
    const job = this.#job;
    if (!job.paused) this.#bytesAhead = 0;
    if (this.#bytesAhead > job.tools.setup.limits.maxBufferedBody)
      job.checkMayBlock(
        "Appending for a client that is this far behind",
        "Use await session.drain() between appends",
      );
    const count = writer.append(data, false);
    this.#bytesAhead += count;
    return count;
  }

  async drain(): Promise<void> {
    const job = this.#job;
    while (job.live.isPaused) await this.#owner.whenDrained();
    job.throwIfAborted();
  }

  is_resp_buffer_available(): boolean {
    const job = this.#job.live;
    return !job.isAborted && !job.paused && !job.writer.ended;
  }

  send_file(path: string, start?: number, size?: number): number {
    return this.#sendFile("send_file", path, start, size);
  }

  send_file2(fd: number, start?: number, size?: number): number {
    return this.#sendFile("send_file2", fd, start, size);
  }

  #sendFile(call: "send_file" | "send_file2", ...args: unknown[]): number {
    const writer = this.#writer();
    if (!writer) return LSI_ERROR;
    writer.awaitRoom();
    const result = this.#job.forwardInOrder(call, ...args) as number;
    writer.mayBeCommitted ||= result === LSI_OK;
    return result;
  }

  flush(): number {
    const writer = this.#writer();
    writer?.send(RecordFlag.Flush);
    return writer ? LSI_OK : LSI_ERROR;
  }

  end_resp(): number {
    const writer = this.#writer();
    writer?.send(RecordFlag.End);
    return writer ? LSI_OK : LSI_ERROR;
  }

  is_resp_handler_aborted(): boolean {
    return this.#job.ended || this.#job.isAborted;
  }

  set_uri_qs(action: number, uri?: string, qs?: string): number {
    this.#job.live.writer.framing = 0;
    const { result, query } = this.#job.call("reroute", [this.#job.reader.giveBack(), action, uri, qs]);
    this.request.query = query;
    return result;
  }

  is_req_handler_registered(): boolean {
    return true;
  }

  get_req_handler_type(): "module" {
    return "module";
  }

  get_config(): unknown {
    return this.#module.configAt(this.#job.scopeId);
  }

  set_module_data(level: number, value: unknown): number {
    const carried = { what: "Module data", value };
    return this.#job.live.call(
      "session",
      ["set_module_data", [level, value]],
      ThreadState.Calling,
      carried,
    ) as number;
  }

  free_module_data(level: number): number {
    return this.set_module_data(level, undefined);
  }

  create_event(name: string, arg?: unknown): number {
    checkEventName(this.#module.definition, name);
    this.#job.shareResponse();
    this.#job.tools.link.post({ kind: "event", id: ++lastEventId, name, arg }, this.#job, {
      what: `The argument of event ${name}`,
      value: arg,
    });
    return lastEventId;
  }

  sleep(ms: number): void {
    checkMilliseconds("sleep's ms", ms);
    this.#job.checkMayBlock("session.sleep()", "Await setTimeout from node:timers/promises");
    this.#keepStreaming();
    this.#job.block(ThreadState.Sleeping, () => false, ms);
  }

  set_timeout(ms: number): void {
    checkMilliseconds("set_timeout's ms", ms);
    this.#job.live.call("setTimeout", [ms]);
  }

  fetch(url: string | URL, init: FetchInit = {}): FetchResult {
    const job = this.#job;
    job.checkMayBlock("session.fetch()", "Await the global fetch");
    this.#keepStreaming();
    return blockingFetch(job, url, init, job.tools.setup.limits.maxBufferedBody);
  }

  set_req_env(name: string, value: string | undefined): void {
    this.#job.forwardInOrder("set_req_env", name, value);
  }
}
