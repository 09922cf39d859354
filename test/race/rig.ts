import { onTestFinished } from "vitest";
import { Probe } from "../../dist/race/check/probe.js";
import { startRaceDetector } from "../../dist/race/detector.js";
import { install, uninstall } from "../../dist/race/install.js";
import { instrument } from "../../dist/race/instrument/transform.js";

export function instrumented(code: string, file = "/virtual/snippet.js"): string {
  const fail = (warning: string) => {
    throw new Error(warning);
  };
  return instrument(code, undefined, file, fail, true).code;
}

/** Makes a function of instrumented code. */
export function compile(parameters: string, body: string, file?: string): (...args: any[]) => any {
  return new Function(parameters, instrumented(body, file)) as any;
}

/** A detector with a second checker that plays a pool thread, so that a test decides the whole schedule. */
export function rig() {
  const logged: string[] = [];
  const log = (...args: unknown[]) => void logged.push(String(args.at(-1)));
  const detector = startRaceDetector({ log: { error: log, warn: log, notice: log, info: log, debug: log } });
  const checker = install(detector.threadData as any, false);
  const probe = new Probe(checker);
  onTestFinished(() => {
    uninstall(checker);
    detector.close();
  });

  let requests = 0;
  const newRequest = () => ({ id: ++requests, method: "GET", uri: `/${requests}` });
  return {
    detector,
    checker,
    probe,
    logged,
    newRequest,
    buffer(name: string, byteLength: number) {
      const buffer = new SharedArrayBuffer(byteLength);
      checker.watch(buffer, name, name);
      return buffer;
    },
    /** Runs one whole request. */
    request<T>(handler: () => T): T {
      const tag = newRequest();
      try {
        return probe.run(tag, handler);
      } finally {
        probe.end(tag);
      }
    },
  };
}
