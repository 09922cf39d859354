// What the loop and a thread say over their MessagePort: the slow path, for values that need a
// structured clone. A Message record in the ring announces each of the thread's, which keeps their order.
import type { MessagePort } from "node:worker_threads";
import type { ReqArgsOptions, UploadedFile } from "../api/body.js";
import { HeddleError, type HeddleErrorCode, messageOf } from "../api/errors.js";
import type { Limits, ResolvedPool } from "../config/resolved.js";
import type { Place } from "../session/request-head.js";
import type { SharedRequest } from "../shm/shared-api.js";
import type { SpanCall } from "../tracing/server-span.js";
import type { JobExtras } from "./job-head.js";
import type { PoolBuffers, ThreadBuffers } from "./layout.js";

/** How a module's handler is served. */
export interface HandlerPlan {
  /** 1 for an exclusive handler, whose request keeps its thread from taking any other. */
  concurrency: number;
  queue: number;
}

/** The argument of a thread's one piscina task. */
export interface ThreadSetup {
  pool: PoolBuffers;
  memory: ThreadBuffers;
  port: MessagePort;
  /** Its place among the pool's waiters. */
  index: number;
  /** What it takes jobs as. Never used again, unlike an index. */
  takerId: number;
  config: ResolvedPool;
  /** By index. Those that are `eager` are started before the first request. */
  modules: (HandlerPlan & { name: string; url: string; path: string; eager: boolean })[];
  /** It is only to find out whether the eager modules can be imported. */
  isTrial: boolean;
  /** By scope id. */
  places: Place[];
  root: string;
  limits: Limits;
  logLevel: Int32Array;
  race?: { entry: string; data: unknown };
}

export interface OutboundRequest {
  url: string;
  method: string;
  headers: string[];
  body?: string | Uint8Array;
  timeout: number;
  limit: number;
}

/** Calls of the loop's session that a thread's session makes as they are. */
export type ForwardedCall =
  | "get_req_env"
  | "set_req_env"
  | "get_req_trailers"
  | "send_early_hints"
  | "set_resp_trailer"
  | "send_file"
  | "send_file2"
  | "set_resp_wait_full_body"
  | "is_resp_headers_sent"
  | "set_force_mime_type"
  | "enable_hook"
  | "get_hook_flag"
  | "is_suspended"
  | "resume"
  | "get_module_data"
  | "set_module_data"
  | "init_file_type_mdata"
  | "cancel_event"
  | "set_access_log"
  | "is_access_log_on";

/** Calls about the request that the thread runs. `unread` gives back the body bytes that came in its slot. */
export interface JobCalls {
  session(name: ForwardedCall, args: unknown[]): unknown;
  jobHead(): { head: string; peer: string; extras: JobExtras };
  responseHead(): { status: number; lines: string[] };
  openBody(): void;
  awaitWholeBody(unread: Uint8Array | undefined): void;
  bodyBuffer(name: "size" | "read" | "append" | "reset" | "fd", args: unknown[]): unknown;
  parseForm(
    unread: Uint8Array | undefined,
    options: ReqArgsOptions | undefined,
  ): { fields: [string, string][]; files: UploadedFile[] };
  reroute(
    unread: Uint8Array | undefined,
    action: number,
    uri?: string,
    qs?: string,
  ): { result: number; query: string | undefined };
  setTimeout(ms: number): void;
  fetch(request: OutboundRequest): { status: number; headers: [string, string][]; body: Uint8Array };
}

/** Calls that a thread can make at any time. */
export interface ThreadCalls {
  config(moduleIndex: number, scopeId: number): unknown;
  shared(request: SharedRequest): unknown;
}

export type Calls = JobCalls & ThreadCalls;

/** What the race detector sends along, while it is on. */
export interface RaceNotes {
  token?: unknown;
  labels?: unknown;
}

export interface StartFailure {
  module: number;
  /** Set if it was the import that failed, and not `thread_init`. */
  importError?: string;
  /** The cause will pass, but Node remembers a failed import for as long as the thread lives. */
  needsNewThread?: boolean;
}

export type ThreadMessage = RaceNotes &
  (
    | { kind: "call"; name: keyof Calls; args: unknown[] }
    | { kind: "event"; id: number; name: string; arg: unknown }
    | { kind: "log" | "stdout" | "stderr"; text: string | Uint8Array }
    | { kind: "race" }
    | { kind: "span"; call: SpanCall; args: unknown[] }
    | { kind: "hints" | "trailers"; lines: string[] }
    /** `task` is its folder in /proc, where there is one. `failed` has the modules that could not start. */
    | { kind: "ready"; task: string | undefined; failed: StartFailure[] }
    /** It takes no more jobs. `fault` says why, if something has gone wrong. */
    | { kind: "leaving"; fault: string | undefined }
    /** Its requests are over. It runs its clean-ups, waits for pending work, and exits. */
    | { kind: "exiting" }
  );

/** The loop answers every call exactly once, so a reply cannot be taken for another call's. */
export interface Reply extends RaceNotes {
  value?: unknown;
  error?: { code: HeddleErrorCode | undefined; message: string };
}

/** What the loop tells a thread. One for a job that the thread has finished with is ignored. */
export type Command = ({ kind: "reply" } & Reply) | ThreadCommand | JobCommand;

/** `hurry`: the server is out of time, so an ending thread is to wait only for what is unsafe to leave. */
export type ThreadCommand = { kind: "retire" | "hurry" };

export type JobCommand = { jobId: number } & (
  | { kind: "abort" }
  /** The client is behind, or has caught up. */
  | { kind: "pause" | "resume" }
  /** The answer to a Read record. `trailers` is set on the last. */
  | { kind: "body"; bytes: Uint8Array; trailers: readonly string[] | undefined }
  /** It was aborted and has not ended: the thread is to let go without waiting for its handler. */
  | { kind: "drop" }
);

export function packError(error: unknown): Reply["error"] {
  return { code: error instanceof HeddleError ? error.code : undefined, message: messageOf(error) };
}

export function unpackError({ code, message }: NonNullable<Reply["error"]>): Error {
  return code ? new HeddleError(code, message) : new Error(message);
}

export const abortedError = (): HeddleError =>
  new HeddleError(
    "HEDDLE_SESSION_ABORTED",
    "The request was cancelled: its client has gone, or a deadline has passed",
  );
