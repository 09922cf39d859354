// Node shows each thread to a debugger as a target of its own, through a domain that few debuggers speak.
// This presents the loop and all threads as one target. A debugger that does speak it is left to it.

// biome-ignore lint/suspicious/noExplicitAny: the protocol's JSON is passed on, and few of its fields are read
type Fields = Record<string, any>;
interface Message {
  id?: number;
  method?: string;
  params?: Fields;
  result?: Fields;
}

/** A thread's target is its NodeWorker session. */
const LOOP = "";
/** Our own calls have this id, and their replies are dropped. */
const OWN = -1;
/** Until the reply to this, news of threads is of sessions that the debugger does not know. */
const HAND_OVER = -2;
/** While one thread is being stepped through, another's pause waits this long for its turn. */
const STEP_MS = 500;
const LOCAL_ID = /^(?:scriptId|callFrameId|objectId|\w+ObjectId)$/;
const FOR_ALL =
  /^(?:Runtime\.(?:enable|disable|setAsync\w+)|Debugger\.(?:enable|disable|removeBreakpoint|set(?:BreakpointByUrl|BreakpointsActive|InstrumentationBreakpoint|PauseOnExceptions|SkipAllPauses|Async\w+|BlackboxPatterns)))$/;
const FOR_PAUSED = /^(?:Debugger\.(?:resume|step\w+|getStackTrace|setReturnValue)|Runtime\.evaluate)$/;

export class OneTarget {
  readonly #threads = new Set<string>();
  /** What a new thread must be told. */
  readonly #settings: Message[] = [];
  readonly #scriptUrls = new Map<string, string>();
  /** The calls of `setBreakpoint` that went out as `setBreakpointByUrl`, with their locations. */
  readonly #byScript = new Map<number | undefined, Fields>();
  /** The event of each paused target. */
  readonly #paused = new Map<string, Message>();
  #shown: string | undefined;
  #steppedAt = -Infinity;
  #merges = true;
  #isHandingOver = false;

  constructor(
    private readonly toNode: (text: string) => void,
    private readonly toDebugger: (text: string) => void,
  ) {
    this.#send(LOOP, { id: OWN, method: "NodeWorker.enable", params: { waitForDebuggerOnStart: true } });
  }

  fromDebugger(text: string): void {
    if (this.#merges && JSON.parse(text).method === "NodeWorker.enable") {
      this.#merges = false;
      this.releaseThreads();
    }
    if (!this.#merges) return this.toNode(text);

    let target: string | undefined;
    const message: Message = JSON.parse(text, (key, value) => {
      const [, thread, local] = (LOCAL_ID.test(key) && /^(?:t(\d+):)?(.*)$/s.exec(value)) || [];
      if (local !== undefined) target = thread ?? LOOP;
      return local ?? value;
    });
    if (message.method === "Debugger.setBreakpoint") this.#setByUrl(message, target ?? LOOP);
    const { method = "" } = message;
    if (method.startsWith("Debugger.step")) this.#steppedAt = performance.now();
    if (FOR_ALL.test(method)) {
      this.#send(LOOP, message);
      this.#settings.push({ ...message, id: OWN });
      for (const thread of this.#threads) this.#send(thread, { ...message, id: OWN });
      if (method === "Debugger.disable") for (const each of this.#paused.keys()) this.#resumed(each);
      return;
    }
    target ??= FOR_PAUSED.test(method) ? this.#shown : undefined;
    // A thread that has gone would never reply. The loop replies with an error.
    if (target && !this.#threads.has(target)) this.toNode(text);
    else this.#send(target ?? LOOP, message);
  }

  fromNode(text: string): void {
    const message: Message = JSON.parse(text);
    const { method, params = {} } = message;
    if (message.id === HAND_OVER) this.#isHandingOver = false;
    if (message.id === OWN || message.id === HAND_OVER) return;
    if (method === "NodeWorker.attachedToWorker" && this.#isHandingOver)
      return this.#send(params.sessionId, { id: OWN, method: "Runtime.runIfWaitingForDebugger" });
    if (params.sessionId && method !== "NodeWorker.attachedToWorker" && !this.#threads.has(params.sessionId))
      return;
    if (!this.#merges) this.toDebugger(text);
    if (method === "NodeWorker.attachedToWorker") this.#adopt(params.sessionId);
    else if (method === "NodeWorker.receivedMessageFromWorker")
      this.#fromTarget(params.sessionId, params.message);
    else if (method !== "NodeWorker.detachedFromWorker") this.#fromTarget(LOOP, text);
    else if (this.#threads.delete(params.sessionId)) this.#resumed(params.sessionId);
  }

  /** Call before the connection to Node closes. Node would leave each thread as it is, paused or not. */
  releaseThreads(): void {
    for (const thread of this.#threads) {
      for (const method of ["Debugger.disable", "Runtime.disable"]) this.#send(thread, { id: OWN, method });
      this.#paused.delete(thread);
    }
    this.#threads.clear();
    this.#isHandingOver = true;
    this.#send(LOOP, { id: HAND_OVER, method: "NodeWorker.disable" });
  }

  #send(target: string, message: Message): void {
    const text = JSON.stringify(message);
    if (target === LOOP) this.toNode(text);
    else
      this.#send(LOOP, {
        id: OWN,
        method: "NodeWorker.sendMessageToWorker",
        params: { sessionId: target, message: text },
      });
  }

  #adopt(thread: string): void {
    this.#threads.add(thread);
    if (!this.#merges) return;
    for (const message of this.#settings) this.#send(thread, message);
    this.#send(thread, { id: OWN, method: "Runtime.runIfWaitingForDebugger" });
  }

  /** A breakpoint in one thread's copy of a script is meant for every copy. */
  #setByUrl(message: Message, target: string): void {
    const { location, condition } = message.params ?? {};
    const scriptId = target === LOOP ? location?.scriptId : `t${target}:${location?.scriptId}`;
    const url = this.#scriptUrls.get(scriptId);
    if (!url) return;
    this.#byScript.set(message.id, { ...location, scriptId });
    message.method = "Debugger.setBreakpointByUrl";
    message.params = { url, lineNumber: location.lineNumber, columnNumber: location.columnNumber, condition };
  }

  #fromTarget(target: string, text: string): void {
    const message: Message = JSON.parse(text, (key, value) => {
      if (target === LOOP) return value;
      if (key === "executionContextId") return 1;
      return typeof value === "string" && LOCAL_ID.test(key) ? `t${target}:${value}` : value;
    });
    const { id, method = "", params = {}, result } = message;
    if (method === "Debugger.resumed") return this.#resumed(target);
    if (method === "Debugger.paused") {
      // A new thread waits only so that its breakpoints are in place.
      if (this.#merges && params.reason === "Break on start")
        return this.#send(target, { id: OWN, method: "Debugger.resume" });
      this.#paused.set(target, message);
      return this.#showNext();
    }
    if (!this.#merges || (target !== LOOP && method.startsWith("Runtime.executionContext"))) return;
    if (method === "Debugger.scriptParsed") this.#scriptUrls.set(params.scriptId, params.url);
    if (result && this.#byScript.has(id))
      result.actualLocation = result.locations[0] ?? this.#byScript.get(id);
    this.#byScript.delete(id);
    if (id !== OWN) return this.toDebugger(JSON.stringify(message));
    for (const location of result?.locations ?? []) {
      const resolved = { breakpointId: result?.breakpointId, location };
      this.toDebugger(JSON.stringify({ method: "Debugger.breakpointResolved", params: resolved }));
    }
  }

  #resumed(target: string): void {
    this.#paused.delete(target);
    if (this.#shown !== target) return;
    this.#shown = undefined;
    this.toDebugger(JSON.stringify({ method: "Debugger.resumed", params: {} }));
    if (performance.now() - this.#steppedAt > STEP_MS) this.#showNext();
    else setTimeout(() => this.#showNext(), STEP_MS).unref();
  }

  /** One pause is shown at a time: the newest, which after a step is the stepping thread's. */
  #showNext(): void {
    const next = [...this.#paused].at(-1);
    if (!next || !this.#merges || this.#shown !== undefined) return;
    this.#shown = next[0];
    this.toDebugger(JSON.stringify(next[1]));
  }
}
