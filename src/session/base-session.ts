import type { X509Certificate } from "node:crypto";
import { type Stats, statSync } from "node:fs";
import { threadId } from "node:worker_threads";
import { checkInteger, checkString, checkTextOrBytes, invalidArgument } from "../api/arguments.js";
import type { BodyBuffer } from "../api/body.js";
import { LSI_ERROR, LSI_HEADEROP_ADD, LSI_OK } from "../api/constants.js";
import type { Log } from "../api/log.js";
import type { Api } from "../api/server-api.js";
import type { CookieOptions, FileStat, SocketAddress } from "../api/session.js";
import { certificateOf } from "./client-certificate.js";
import { parseCookies, setCookieLine } from "./cookies.js";
import { headerPairs, joinedHeader } from "./header-list.js";
import type { LogSource } from "./log-source.js";
import { mimeTypeOf } from "./mime.js";
import type { Peer, Place, RequestHead } from "./request-head.js";
import type { ResponseHead } from "./response-head.js";
import { filePathOf, serverVariable } from "./server-variables.js";

function lowerName(name: string): string {
  checkString("A header's name", name);
  return name.toLowerCase();
}

export function statOrNothing(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}

/** The session calls that need no socket, and so are the same on the loop and in a thread. */
export abstract class BaseSession {
  /** What the last append returned, for `statusOfResult`. */
  lastAppendCount = 0;
  private ownLog: Log | undefined;

  abstract readonly api: Api;
  protected abstract readonly id: number;
  protected abstract readonly logs: LogSource;
  protected abstract readonly request: RequestHead;
  protected abstract readonly peer: Peer;
  protected abstract readonly place: Place;
  protected abstract readonly responseHead: ResponseHead;
  /** The response's head, or nothing if it is too late to change it. */
  protected abstract headToChange(): ResponseHead | undefined;

  abstract get_req_env(name: string): string | undefined;
  abstract get_req_body_buf(): BodyBuffer;
  abstract append_resp_body(data: string | Uint8Array): number;
  abstract flush(): number;
  abstract get_req_trailers(): [string, string][];

  get log(): Log {
    this.ownLog ??= this.logs.child({
      module: this.api.get_module_name(),
      session: this.id,
      thread: threadId,
      trace_id: this.request.traceId,
    });
    return this.ownLog;
  }

  get_req_method(): string {
    return this.request.method;
  }

  get_req_uri(): string {
    return this.request.uri;
  }

  get_req_org_uri(): string {
    return this.request.originalPath;
  }

  get_req_query_string(): string | undefined {
    return this.request.query;
  }

  get_req_header(name: string): string | undefined {
    return this.request.header(lowerName(name));
  }

  get_req_headers(): [string, string][] {
    return headerPairs(this.request.headers);
  }

  get_req_raw_headers(): string {
    const lines = this.get_req_headers().map(([name, value]) => `${name}: ${value}\r\n`);
    return `${this.request.requestLine}\r\n${lines.join("")}`;
  }

  get_req_cookies(): string | undefined {
    return this.request.header("cookie");
  }

  get_req_cookie_count(): number {
    return Object.keys(parseCookies(this.get_req_cookies())).length;
  }

  get_cookie_value(name: string): string | undefined {
    checkString("A cookie's name", name);
    return parseCookies(this.get_req_cookies())[name];
  }

  get_client_ip(): string {
    return this.peer.ip;
  }

  get_client_certificate(): X509Certificate | undefined {
    return certificateOf(this.peer);
  }

  get_req_trailer(name: string): string | undefined {
    return joinedHeader(this.get_req_trailers().flat(), lowerName(name));
  }

  get_local_sockaddr(): SocketAddress {
    return { address: this.peer.localIp, port: this.peer.localPort };
  }

  get_req_vhost(): string {
    return this.place.vhostName;
  }

  get_mapped_context_uri(): string | undefined {
    return this.place.contextUri;
  }

  get_req_var_by_id(id: number): string | undefined {
    const { request, peer, place } = this;
    return serverVariable(id, { request, peer, place, env: (name) => this.get_req_env(name) });
  }

  get_req_body_file_fd(): number {
    return this.get_req_body_buf().fd();
  }

  set_status_code(code: number): void {
    checkInteger("set_status_code's code", code, 200, 599);
    const head = this.headToChange();
    if (!head || head.status === code) return;
    head.status = code;
    head.reason = undefined;
  }

  get_status_code(): number {
    return this.responseHead.status;
  }

  set_resp_header(name: string, value: string | number, op?: number): number {
    const head = this.headToChange();
    head?.set(name, value, op);
    return head ? LSI_OK : LSI_ERROR;
  }

  set_resp_header2(lines: string, op?: number): number {
    checkString("set_resp_header2's lines", lines);
    const head = this.headToChange();
    head?.setLines(lines, op);
    return head ? LSI_OK : LSI_ERROR;
  }

  get_resp_header(name: string): string | undefined {
    return this.responseHead.get(lowerName(name));
  }

  get_resp_headers(): [string, string][] {
    return headerPairs(this.responseHead.lines);
  }

  get_resp_headers_count(): number {
    return this.responseHead.lines.length / 2;
  }

  remove_resp_header(name: string): number {
    const head = this.headToChange();
    head?.remove(lowerName(name));
    return head ? LSI_OK : LSI_ERROR;
  }

  set_resp_cookies(name: string, value: string, options?: CookieOptions): number {
    return this.set_resp_header("Set-Cookie", setCookieLine(name, value, options), LSI_HEADEROP_ADD);
  }

  set_resp_content_length(length: number): number {
    checkInteger("set_resp_content_length's length", length);
    return this.set_resp_header("Content-Length", length);
  }

  send_resp_headers(): number {
    return this.flush();
  }

  append_resp_bodyv(list: readonly (string | Uint8Array)[]): number {
    if (!Array.isArray(list)) throw invalidArgument("append_resp_bodyv's list", "an array", list);
    for (const data of list) checkTextOrBytes("Each item given to append_resp_bodyv", data);
    let total = 0;
    for (const data of list) {
      const count = this.append_resp_body(data);
      if (count < 0) return count;
      total += count;
    }
    this.lastAppendCount = total;
    return total;
  }

  get_req_file_path(): string | undefined {
    return filePathOf(this.place, this.request.uri);
  }

  get_uri_file_path(uri: string): string | undefined {
    checkString("get_uri_file_path's uri", uri);
    return filePathOf(this.place, uri);
  }

  get_file_stat(path: string): FileStat | undefined {
    checkString("get_file_stat's path", path);
    return statOrNothing(path);
  }

  get_mime_type_by_suffix(suffix: string): string | undefined {
    checkString("get_mime_type_by_suffix's suffix", suffix);
    return mimeTypeOf(suffix);
  }
}
