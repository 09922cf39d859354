import type { Core } from "../../core/core.js";
import { stdio } from "../../diagnostics/stdio.js";
import { ServerSpan } from "../../tracing/server-span.js";
import {
  abortedError,
  type JobCalls,
  packError,
  type Reply,
  type ThreadCalls,
  type ThreadMessage,
} from "../messages.js";
import { notCloneable } from "../not-cloneable.js";
import type { Job } from "./job.js";
import { JOB_CALLS } from "./job-calls.js";
import type { Outbound } from "./outbound.js";
import type { PoolThread } from "./pool-thread.js";

type CallMessage = Extract<ThreadMessage, { kind: "call" }>;

export interface MessageHost {
  readonly core: Core;
  readonly outbound: Outbound;
}

/** Acts on a message that a thread's record has announced. `job` is the request that sent it, if one did. */
export function handleMessage(
  host: MessageHost,
  thread: PoolThread,
  job: Job | undefined,
  message: ThreadMessage,
): void {
  const { probe, logs } = host.core;
  if (job?.exchange.tag && message.token !== undefined) probe?.acquire(job.exchange.tag, message.token);
  probe?.adopt(message.labels);

  if (message.kind === "call") new Call(host, thread, job, message).perform();
  else if (message.kind === "log") logs.write(message.text as string);
  else if (message.kind === "stdout" || message.kind === "stderr") stdio(message.kind).write(message.text);
  else if (job) handleJobMessage(job, message);
}

function handleJobMessage({ exchange, module, cancelled }: Job, message: ThreadMessage): void {
  if (message.kind === "event") exchange.extras.events.add(module, message.name, message.arg, message.id);
  else if (message.kind === "span") ServerSpan.of(exchange.request)?.apply(message.call, message.args);
  else if (cancelled) return;
  else if (message.kind === "trailers") exchange.response.head.trailers = message.lines;
  else if (message.kind === "hints" && !exchange.wire.started)
    exchange.transport.sendEarlyHints(message.lines);
}

/** A call that a thread is blocked in. It is answered exactly once, with an error if its request is cancelled. */
class Call {
  private answered = false;
  private aborter: AbortController | undefined;

  constructor(
    private readonly host: MessageHost,
    private readonly thread: PoolThread,
    private readonly job: Job | undefined,
    private readonly message: CallMessage,
  ) {}

  perform(): void {
    try {
      const result = this.dispatch();
      // A promise in a module's own data is a value that cannot cross, not one to wait for.
      if (result instanceof Promise && !this.carriesModuleValue) this.await(result);
      else this.answer({ value: result });
    } catch (error) {
      this.answer({ error: packError(error) });
    }
  }

  private get carriesModuleValue(): boolean {
    return this.message.name === "session" || this.message.name === "config";
  }

  private dispatch(): unknown {
    const { job, thread } = this;
    const { core, outbound } = this.host;
    const { name, args } = this.message;
    if (name === "shared") return core.shared.handle(...(args as Parameters<ThreadCalls["shared"]>));
    if (name === "config") {
      const [moduleIndex, scopeId] = args as Parameters<ThreadCalls["config"]>;
      return core.routes.scopes[scopeId].configs[moduleIndex];
    }
    if (!job) throw abortedError();
    if (args[0] !== "cancel_event") job.exchange.existingExtras?.events.runPending();
    const cancellation = (): AbortController => {
      this.aborter = new AbortController();
      return this.aborter;
    };
    return Reflect.apply(JOB_CALLS[name satisfies keyof JobCalls], undefined, [
      { job, thread, outbound, cancellation },
      ...args,
    ]);
  }

  private await(result: Promise<unknown>): void {
    const { job } = this;
    result.then(
      (value) => this.answer({ value }),
      (error) => this.answer({ error: packError(error) }),
    );
    if (!job) return;
    job.abortCall = () => {
      this.answer({ error: packError(abortedError()) });
      this.aborter?.abort(abortedError());
    };
    // A handler that is unwinding may still have to write to a store, or to undo a write.
    if (job.aborted && this.message.name !== "shared") job.abortCall();
  }

  private answer(reply: Reply): void {
    const { job, thread, message } = this;
    if (this.answered || thread.phase === "gone") return;
    this.answered = true;
    if (job) job.abortCall = undefined;
    const { probe } = this.host.core;
    if (job?.exchange.tag && message.token !== undefined) reply.token = probe?.release(job.exchange.tag);
    if (this.carriesModuleValue) reply.labels = probe?.label(reply.value);
    try {
      thread.command({ kind: "reply", ...reply });
    } catch (cause) {
      const what = message.name === "config" ? "What parse_config returned" : "Module data";
      thread.command({ kind: "reply", error: packError(notCloneable(what, reply.value, cause)) });
    }
  }
}
