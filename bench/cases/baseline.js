// This build against another one, in the same run: what a change has cost or gained.
import { heddle, heddleWithFile } from "../servers.js";
import { compare, underLoad } from "../turns.js";
import { HELLO, HELLO_LOAD } from "../work.js";
import { startTimes } from "./footprint.js";

export async function baseline(options) {
  const build = options.baseline;
  const both = (contestant) => ({ Heddle: contestant({}), baseline: contestant({ build }) });
  const row = (work, samples, unit) => compare(work, samples, "Heddle", "baseline", unit);
  const hello = both((settings) => heddle(["hello"], settings));
  const hooked = both((settings) => heddle(["hello"], { ...settings, hooks: ["hooks"] }));
  const loop = both((settings) => heddle(["loophello"], settings));
  return [
    row("Threaded hello", await underLoad(hello, HELLO_LOAD, options), "req/s"),
    row("Threaded hello, five hooks", await underLoad(hooked, HELLO_LOAD, options), "req/s"),
    row(
      "One connection, median latency",
      await underLoad(hello, { ...HELLO_LOAD, connections: 1 }, options, "median"),
      "µs",
    ),
    row(
      "Hello on the loop",
      await underLoad(loop, { path: "/loophello", expected: HELLO }, options),
      "req/s",
    ),
    row(
      "Start",
      await startTimes(
        both((settings) => heddleWithFile("hello", settings)),
        options,
      ),
      "ms",
    ),
  ];
}
