import { replaceWrite } from "../../diagnostics/stdio.js";
import { LogSource } from "../../session/log-source.js";
import type { LoopLink } from "./loop-link.js";

/** After this much output a thread lets the loop catch up, so that its messages cannot pile up while the loop is busy. */
const MAX_AHEAD = 2 ** 20;
const POLL_MS = 1;

let ahead = 0;

function post(link: LoopLink, kind: "log" | "stdout" | "stderr", text: string | Uint8Array): void {
  // A view would be cloned with all of its buffer.
  link.post({ kind, text: typeof text === "string" ? text : new Uint8Array(text) });
  ahead += text.length;
  if (ahead < MAX_AHEAD) return;
  ahead = 0;
  const { notifier, records } = link.memory;
  while (!notifier.waitUntil(() => records.readable === 0, POLL_MS));
}

/** Hands a thread's log lines to the loop, which writes them at once even if the thread then blocks. */
export class ThreadLog extends LogSource {
  constructor(
    level: Int32Array,
    private readonly link: LoopLink,
  ) {
    super(level);
  }

  write(line: string): void {
    post(this.link, "log", line);
  }
}

/** Node forwards a worker's output only as its event loop turns, which a blocked thread's does not. */
export function forwardConsole(link: LoopLink): void {
  for (const kind of ["stdout", "stderr"] as const)
    replaceWrite(process[kind], (data) => post(link, kind, data));
}
