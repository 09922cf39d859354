// Notices that this worker's event loop is stuck. Only another thread can, and only one can read the loop's stack.
import { Worker } from "node:worker_threads";
import { READ_STACK } from "../diagnostics/stack-script.js";
import { STUCK_FD } from "./channels.js";

interface Watch {
  /** The loop clears it, and the thread counts it up. Unlike a clock it stands still while the process is suspended. */
  missed: Int32Array;
  interval: number;
  allowed: number;
  fd: number;
  readStack: string;
}

export function watchLoop(timeout: number, onError: (error: Error) => void): void {
  const interval = Math.min(timeout / 4, 1000);
  const missed = new Int32Array(new SharedArrayBuffer(4));
  const allowed = Math.ceil(timeout / interval) + 1;
  const workerData: Watch = { missed, interval, allowed, fd: STUCK_FD, readStack: READ_STACK };
  setInterval(() => Atomics.store(missed, 0, 0), interval).unref();
  // It reads no file, and gets none of the user's preloads.
  new Worker(`(${watch})(require)`, {
    eval: true,
    name: "heddle watchdog",
    workerData,
    env: {},
    execArgv: [],
    stdout: true,
    stderr: true,
    resourceLimits: { maxYoungGenerationSizeMb: 1 },
  })
    .on("error", onError)
    .unref();
}

/** Runs in the thread, from its source text. */
function watch(require: NodeJS.Require): void {
  const { missed, interval, allowed, fd, readStack }: Watch = require("node:worker_threads").workerData;
  const PATIENCE = 2000;

  /** Nothing if a debugger holds the loop. */
  const look = (): Promise<string | undefined> =>
    new Promise((resolve) => {
      const session: import("node:inspector").Session = new (require("node:inspector").Session)();
      const done = (stack?: string): void => {
        clearTimeout(timer);
        setImmediate(() => {
          session.disconnect();
          resolve(stack);
        });
      };
      session.connectToMainThread();
      const timer = setTimeout(done, PATIENCE, "The loop gave no stack: it is probably in a native call");
      // Enabling tells of a pause that is under way before it answers.
      let paused = false;
      session.on("Debugger.paused", () => (paused = true));
      session.post("Debugger.enable", (error) => {
        // The session was closed, because no answer came.
        if (error) return;
        if (paused) return done();
        session.post("Debugger.disable");
        session.post("Runtime.evaluate", { expression: readStack }, (_, answer) =>
          done(`${answer?.result.value ?? ""}`),
        );
      });
    });

  const check = async (): Promise<void> => {
    if (Atomics.add(missed, 0, 1) >= allowed) {
      const stack = await look().catch(() => "This build of Node has no inspector to read the stack with");
      if (stack !== undefined && Atomics.load(missed, 0) >= allowed) {
        // The controller logs it and kills this process. If it has gone, nobody else would.
        setTimeout(() => process.kill(process.pid, "SIGKILL"), PATIENCE);
        try {
          require("node:fs").writeSync(fd, `${stack}\n`);
        } catch {}
        return;
      }
      Atomics.store(missed, 0, 0);
    }
    setTimeout(check, interval);
  };
  void check();
}
