import { LogSource } from "../../session/log-source.js";
import type { LoopLink } from "./loop-link.js";

/** Hands a thread's log lines to the loop, which writes them at once even if the thread then blocks. */
export class ThreadLog extends LogSource {
  constructor(
    level: Int32Array,
    private readonly link: LoopLink,
  ) {
    super(level);
  }

  write(line: string): void {
    this.link.post({ kind: "log", text: line });
  }
}

/** Node forwards a worker's output only as its event loop turns, which a blocked thread's does not. */
export function forwardConsole(link: LoopLink): void {
  for (const kind of ["stdout", "stderr"] as const) {
    process[kind].write = (data: string | Uint8Array, ...rest: unknown[]): boolean => {
      const encoding = rest.find((argument) => typeof argument === "string") as BufferEncoding | undefined;
      link.post({ kind, text: typeof data === "string" && encoding ? Buffer.from(data, encoding) : data });
      const done = rest.at(-1);
      if (typeof done === "function") process.nextTick(done);
      return true;
    };
  }
}
