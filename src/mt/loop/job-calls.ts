import type { LoopSession } from "../../api/session.js";
import { ServerSpan } from "../../tracing/server-span.js";
import { encodePeer } from "../job-head.js";
import { abortedError, type JobCalls } from "../messages.js";
import { extrasOf } from "./fill-slot.js";
import type { Job } from "./job.js";
import type { Outbound } from "./outbound.js";
import type { PoolThread } from "./pool-thread.js";

/** A call in progress. `cancellation` fires if its request is cancelled before it is answered. */
export interface JobCall {
  job: Job;
  thread: PoolThread;
  outbound: Outbound;
  cancellation(): AbortController;
}

type Implementations = {
  [Name in keyof JobCalls]: (
    call: JobCall,
    ...args: Parameters<JobCalls[Name]>
  ) => ReturnType<JobCalls[Name]> | Promise<ReturnType<JobCalls[Name]>>;
};

const sessionOf = ({ exchange, module }: Job): LoopSession => exchange.sessionOf(module);

/** Puts back into the request's body what its thread was given and has not read. */
function reclaimBody({ job, thread }: JobCall, unread: Uint8Array | undefined): void {
  const { body } = job.exchange;
  if (unread) body.unread.giveBack(unread);
  if (thread.feed.owner === job) body.unread.giveBack(thread.feed.reclaim());
}

/** What the loop does for a thread's session. */
export const JOB_CALLS: Implementations = {
  session({ job }, name, args) {
    const session = sessionOf(job);
    const result = Reflect.apply(session[name], session, args);
    job.updatePause();
    return result;
  },

  jobHead: ({ job: { exchange } }) => ({
    head: exchange.request.text,
    peer: encodePeer(exchange.peer),
    extras: extrasOf(exchange) ?? {},
  }),

  responseHead: ({ job: { exchange } }) => ({
    status: exchange.response.head.status,
    lines: exchange.response.head.lines,
  }),

  openBody: ({ job, thread }) => thread.feed.open(job),

  async awaitWholeBody(call, unread) {
    const { body } = call.job.exchange;
    reclaimBody(call, unread);
    body.keep();
    while (!body.complete) {
      if (body.stopped) throw abortedError();
      await new Promise<void>((resolve) => body.whenChanged(resolve));
    }
  },

  bodyBuffer({ job }, name, args) {
    const buffer = job.exchange.body.keep();
    return name === "size" ? buffer.size : Reflect.apply(buffer[name], buffer, args);
  },

  async parseForm(call, unread, options) {
    reclaimBody(call, unread);
    const { fields, files } = await sessionOf(call.job).parse_req_args(options);
    return { fields: [...fields], files };
  },

  reroute(call, unread, action, uri, qs) {
    reclaimBody(call, unread);
    if (call.job.cancelled) throw abortedError();
    const result = sessionOf(call.job).set_uri_qs(action, uri, qs);
    return { result, query: call.job.exchange.request.query };
  },

  setTimeout({ job }, ms) {
    job.ownTimeout = { ms };
  },

  fetch({ job, outbound, cancellation }, request) {
    const call = (): ReturnType<Outbound["fetch"]> => outbound.fetch(request, cancellation());
    // The instrumentation of node:http then gives the call a span, and passes the trace on.
    const span = ServerSpan.of(job.exchange.request);
    return span ? span.within(call) : call();
  },
};
