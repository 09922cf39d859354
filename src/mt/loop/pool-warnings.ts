import type { ResourceLimits } from "node:worker_threads";
import type { ResolvedPool } from "../../config/resolved.js";

/** V8 has one set of flags for the whole process, and these win over a thread's own limits. */
const OVERRIDING_FLAGS: Partial<Record<keyof ResourceLimits, RegExp>> = {
  maxOldGenerationSizeMb:
    /(?<=^|[\s"])--?max[-_](?:old[-_]space[-_]size(?:[-_]percentage)?|heap[-_]size)[= ]\d+/,
  maxYoungGenerationSizeMb: /(?<=^|[\s"])--?max[-_](?:semi[-_]space|heap)[-_]size[= ]\d+/,
};

/** What a start should say of a pool whose settings will not do what they seem to. */
export function* poolWarnings(
  name: string,
  { resourceLimits = {} }: ResolvedPool,
  handlers: { name: string; concurrency: number }[],
  flags = `${process.execArgv.join(" ")} ${process.env.NODE_OPTIONS ?? ""}`,
): Generator<{ level: "warn" | "notice"; text: string }> {
  for (const [limit, pattern] of Object.entries(OVERRIDING_FLAGS)) {
    const flag = limit in resourceLimits && pattern.exec(flags)?.[0];
    if (!flag) continue;
    const text = `pools.${name}.resourceLimits.${limit} has no effect, because Node was started with ${flag}, which applies to every thread. Remove the flag from the command line or NODE_OPTIONS, or use pools.${name}.maxHeap`;
    yield { level: "warn", text };
  }
  const exclusive = handlers.find(({ concurrency }) => concurrency === 1);
  const concurrent = handlers.find(({ concurrency }) => concurrency > 1);
  if (!exclusive || !concurrent) return;
  const text = `${exclusive.name} shares pool ${name} with ${concurrent.name}, which holds many requests in a thread. If ${exclusive.name} blocks, those wait: give it a pool of its own`;
  yield { level: "notice", text };
}
