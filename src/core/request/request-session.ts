import type { Duplex } from "node:stream";
import { checkInteger, checkString, checkTextOrBytes } from "../../api/arguments.js";
import type { BodyBuffer, ReqArgs, ReqArgsOptions } from "../../api/body.js";
import { LSI_ERROR, LSI_HKPT_RCVD_REQ_BODY, LSI_OK } from "../../api/constants.js";
import { HeddleError } from "../../api/errors.js";
import type { LoopApi, LoopSession } from "../../api/session.js";
import { BaseSession } from "../../session/base-session.js";
import { hintLines } from "../../session/early-hints.js";
import { checkEventName } from "../../session/event-names.js";
import { headerPairs } from "../../session/header-list.js";
import type { LogSource } from "../../session/log-source.js";
import type { Peer, Place, RequestHead } from "../../session/request-head.js";
import { ResponseHead } from "../../session/response-head.js";
import { type FileSlice, openFile, reopenFile } from "../bodies/file-slice.js";
import { REFUSED } from "../hooks/run-hooks.js";
import { L4_POINTS } from "../modules/hook-table.js";
import type { LoadedModule } from "../modules/loaded-module.js";
import type { Response } from "../response/response.js";
import { BodyAccess } from "./body-access.js";
import type { Exchange } from "./exchange.js";
import { checkResponseIsThere } from "./guard-checks.js";
import { planRedirect } from "./redirect.js";
import { callOrFail } from "./session-events.js";

/** Smaller appends of bytes are gathered as text, which saves a buffer for each. */
const SMALL_BYTES = 1024;
const TO_THE_END = -1;

/** One module's view of a request, on the loop. A thread's slower calls end up here too. */
export class RequestSession extends BaseSession implements LoopSession {
  readonly #exchange: Exchange;
  readonly #module: LoadedModule;
  #bodyAccess: BodyAccess | undefined;

  constructor(exchange: Exchange, module: LoadedModule) {
    super();
    this.#exchange = exchange;
    this.#module = module;
  }

  get api(): LoopApi {
    return this.#module.api;
  }

  protected get id(): number {
    return this.#exchange.id;
  }

  protected get logs(): LogSource {
    return this.#exchange.core.logs;
  }

  protected get request(): RequestHead {
    return this.#exchange.request;
  }

  protected get peer(): Peer {
    return this.#exchange.peer;
  }

  protected get place(): Place {
    return this.#exchange.scope;
  }

  protected get responseHead(): ResponseHead {
    return this.#exchange.response.head;
  }

  protected headToChange(): ResponseHead | undefined {
    const { response, closed } = this.#exchange;
    return response.headSent || closed ? undefined : response.head;
  }

  /** The response, if this module may write its body: as its handler, or from a hook before there is one. */
  #writable(): Response | undefined {
    const { response, closed, isRedirecting, run, runCancelled } = this.#exchange;
    if (closed || isRedirecting || response.ended) return undefined;
    return !run || (!runCancelled && this.#isHandler) ? response : undefined;
  }

  get #isHandler(): boolean {
    return this.#exchange.run !== undefined && this.#exchange.handler?.module === this.#module;
  }

  get #body(): BodyAccess {
    this.#bodyAccess ??= new BodyAccess(this.#exchange, this.#module);
    return this.#bodyAccess;
  }

  get_req_env(name: string): string | undefined {
    checkString("A variable's name", name);
    return this.#exchange.existingExtras?.env.get(name);
  }

  set_req_env(name: string, value: string | undefined): void {
    checkString("A variable's name", name);
    const exchange = this.#exchange;
    if (value === undefined) return void exchange.extras.env.delete(name);
    checkString("A variable's value", value);
    exchange.extras.env.set(name, value);
    for (const { module, cb } of exchange.core.envHandlers.get(name) ?? []) {
      if (!exchange.scope.active[module.index]) continue;
      callOrFail(exchange, module, `The handler of ${name}`, (session) =>
        cb({ api: module.api, session, ptr1: value, len1: value.length }),
      );
    }
  }

  get_req_content_length(): number | undefined {
    return this.#exchange.body.length;
  }

  read_req_body(buf: Uint8Array): number {
    return this.#body.read(buf);
  }

  is_req_body_finished(): boolean {
    return this.#body.isFinished;
  }

  set_req_wait_full_body(): void {
    this.#body.waitForAll();
  }

  get_req_body_buf(): BodyBuffer {
    return this.#body.buffer();
  }

  set_req_body_buf(buf: BodyBuffer): number {
    return this.#body.replace(buf);
  }

  parse_req_args(options?: ReqArgsOptions): Promise<ReqArgs> {
    return this.#body.parseArgs(options);
  }

  is_resp_headers_sent(): boolean {
    return this.#exchange.response.headSent;
  }

  get_req_trailers(): [string, string][] {
    return headerPairs(this.#exchange.transport.trailers ?? []);
  }

  send_early_hints(headers: Record<string, string | readonly string[]>): number {
    const { core, transport, closed } = this.#exchange;
    const lines = hintLines(headers, core.config.limits.maxHeaderSize);
    return !closed && transport.sendEarlyHints(lines) ? LSI_OK : LSI_ERROR;
  }

  set_resp_trailer(name: string, value: string | number): number {
    const { response, transport, closed } = this.#exchange;
    if (closed || !response.hasBody || !transport.takesTrailers) return LSI_ERROR;
    response.head.addTrailer(name, value);
    return LSI_OK;
  }

  handoff_fd(): Duplex | undefined {
    if (!this.#isHandler)
      throw new HeddleError("HEDDLE_INVALID_CALL", "handoff_fd is for the request's handler");
    return this.#writable()?.handOff();
  }

  append_resp_body(data: string | Uint8Array): number {
    checkTextOrBytes("What is appended to a response", data);
    const response = this.#writable();
    if (!response) return LSI_ERROR;
    const count = Buffer.byteLength(data);
    if (typeof data === "string" && count === data.length) response.appendLatin1(data);
    else if (count < SMALL_BYTES) response.appendLatin1(Buffer.from(data).toString("latin1"));
    else response.append(Buffer.from(data));
    this.lastAppendCount = count;
    return count;
  }

  is_resp_buffer_available(): boolean {
    return this.#writable()?.full === false;
  }

  send_file(path: string, start?: number, size?: number): number {
    checkString("send_file's path", path);
    return this.#sendFile(() => openFile(path), start, size);
  }

  send_file2(fd: number, start?: number, size?: number): number {
    checkInteger("send_file2's fd", fd);
    return this.#sendFile(() => reopenFile(fd), start, size);
  }

  #sendFile(open: () => FileSlice | undefined, start = 0, given?: number): number {
    const size = given === TO_THE_END ? undefined : given;
    checkInteger("The start of a file's part", start);
    if (size !== undefined) checkInteger("The size of a file's part", size);
    const response = this.#writable();
    const file = response && open();
    if (!file?.narrow(start, size)) {
      file?.close();
      return LSI_ERROR;
    }
    response?.appendFile(file);
    return LSI_OK;
  }

  flush(): number {
    const response = this.#writable();
    response?.flush();
    return response ? LSI_OK : LSI_ERROR;
  }

  end_resp(): number {
    const exchange = this.#exchange;
    const response = this.#writable();
    // A guard whose own answer comes too late must not thereby pass the request.
    if (!response && exchange.awaitsGuard && exchange.isInHook(this.#module, LSI_HKPT_RCVD_REQ_BODY))
      exchange.refuse(REFUSED);
    response?.end();
    return response ? LSI_OK : LSI_ERROR;
  }

  set_handler_write_state(on: boolean): void {
    if (this.#isHandler) this.#exchange.run?.setWriteState?.(Boolean(on));
  }

  set_resp_wait_full_body(): void {
    const { response } = this.#exchange;
    if (!response.headSent) response.waitForAll = true;
  }

  get_resp_body_buf(): BodyBuffer {
    const buffer = this.#exchange.response.heldBody();
    if (buffer) {
      checkResponseIsThere(this.#exchange, this.#module);
      return buffer;
    }
    throw new HeddleError(
      "HEDDLE_INVALID_CALL",
      "get_resp_body_buf is for RCVD_RESP_BODY and SEND_RESP_HEADER hooks",
    );
  }

  is_resp_handler_aborted(): boolean {
    const { runCancelled, closed, response } = this.#exchange;
    return runCancelled || (closed && !response.ended);
  }

  set_uri_qs(action: number, uri?: string, qs?: string): number {
    const exchange = this.#exchange;
    return exchange.reroute(planRedirect(exchange.request, action, uri, qs)) ? LSI_OK : LSI_ERROR;
  }

  register_req_handler(scriptLen?: number): number {
    if (scriptLen !== undefined) checkInteger("register_req_handler's scriptLen", scriptLen);
    const module = this.#module;
    if (!this.#exchange.connection.traffic.handlerOf(module))
      throw new HeddleError("HEDDLE_INVALID_CALL", `Module ${module.name} has no reqhandler to register`);
    return this.#exchange.register(module, scriptLen) ? LSI_OK : LSI_ERROR;
  }

  is_req_handler_registered(): boolean {
    return this.get_req_handler_type() === "module";
  }

  get_req_handler_type(): "module" | "static" | undefined {
    return this.#exchange.handlerType;
  }

  set_force_mime_type(type: string): void {
    new ResponseHead(Infinity).set("Content-Type", type);
    this.#exchange.extras.forcedMimeType = type;
  }

  enable_hook(on: boolean, hookPoints: readonly number[]): number {
    return this.#exchange.enableHooks(this.#module, on, hookPoints, ~L4_POINTS);
  }

  get_hook_flag(hookPoint: number): number {
    const host = L4_POINTS & (1 << hookPoint) ? this.#exchange.connection : this.#exchange;
    return host.hookFlags(hookPoint);
  }

  is_suspended(): boolean {
    return this.#exchange.isSuspended;
  }

  resume(code?: number): number {
    return this.#exchange.resume(this.#module, code);
  }

  get_config(): unknown {
    return this.#exchange.scope.configs[this.#module.index];
  }

  get_module_data<T>(level: number): T | undefined {
    return this.#exchange.getData(this.#module, level) as T | undefined;
  }

  set_module_data(level: number, value: unknown): number {
    return this.#exchange.setData(this.#module, level, value);
  }

  free_module_data(level: number): number {
    return this.set_module_data(level, undefined);
  }

  init_file_type_mdata(path: string): number {
    checkString("init_file_type_mdata's path", path);
    return !this.#exchange.finished && this.#exchange.extras.chooseFile(path) ? LSI_OK : LSI_ERROR;
  }

  create_event(name: string, arg?: unknown): number {
    checkEventName(this.#module.definition, name);
    return this.#exchange.finished ? LSI_ERROR : this.#exchange.extras.events.add(this.#module, name, arg);
  }

  cancel_event(id: number): number {
    return this.#exchange.existingExtras?.events.cancel(id) ? LSI_OK : LSI_ERROR;
  }

  set_access_log(on: boolean): void {
    this.#exchange.extras.accessLog = Boolean(on);
  }

  is_access_log_on(): boolean {
    return this.#exchange.existingExtras?.accessLog ?? this.#exchange.core.config.log.access;
  }
}
