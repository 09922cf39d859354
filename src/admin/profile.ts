// CPU profiles of a pool's threads, in the format of Chrome's .cpuprofile files.
import type { Profiler, Runtime } from "node:inspector";
import { findSourceMap } from "node:module";
import { setTimeout as sleep } from "node:timers/promises";
import { inspectThreads, type ThreadCall } from "../diagnostics/thread-inspector.js";
import type { ThreadStats } from "../mt/loop/pool-stats.js";

export type Profile = Profiler.Profile;

/** How long a thread has to hand its profile over. One in a native call cannot. */
export const COLLECT_MS = 3000;
const LONG_RUN_MS = 100;

/** One profile for each thread that was in the pool during that time and is still alive. */
export async function profileThreads(poolThreads: () => ThreadStats[], ms: number): Promise<Profile[]> {
  const threads: ThreadCall[] = [];
  const disconnect = inspectThreads((threadId, call) => {
    const thread = poolThreads().find(({ id }) => id === threadId);
    if (!thread) return;
    threads.push(call);
    void call("Profiler.enable");
    void call("Profiler.start");
    if (thread.state !== "running" || (thread.request?.ms ?? 0) < LONG_RUN_MS || process.env.NODE_V8_COVERAGE)
      return;
    // V8 cannot name a loop that it optimized before the start, and would blame the caller. This has it compile afresh.
    void call("Profiler.startPreciseCoverage");
    void call("Profiler.stopPreciseCoverage");
  });
  await sleep(ms, undefined, { ref: false });
  const late = sleep(COLLECT_MS, undefined, { ref: false });
  const answers = await Promise.all(
    threads.map((call) => Promise.race([call<{ profile: Profile }>("Profiler.stop"), late])),
  );
  disconnect();
  const profiles = answers.flatMap((answer) => answer?.profile ?? []);
  for (const { nodes } of profiles) for (const node of nodes) node.callFrame = inSource(node.callFrame);
  return profiles;
}

/** A viewer that opens a file has no source maps, so positions are translated here. The loop has loaded the same files. */
function inSource(frame: Runtime.CallFrame): Runtime.CallFrame {
  const entry = frame.url && findSourceMap(frame.url)?.findEntry(frame.lineNumber, frame.columnNumber);
  const place =
    entry && "originalSource" in entry
      ? { url: entry.originalSource, lineNumber: entry.originalLine, columnNumber: entry.originalColumn }
      : frame;
  return { ...frame, ...place, url: place.url.replace(/\?heddle=.*/, "") };
}

/** A file holds one timeline, so the threads follow one another on it. Their call trees are merged, and totals add up. */
export function mergeProfiles(profiles: Profile[]): Profile {
  const nodes = new Map<string, Profiler.ProfileNode & { children: number[]; hitCount: number }>();
  const samples: number[] = [];
  const timeDeltas: number[] = [];
  for (const profile of profiles) {
    const parents = new Map<number, { id: number; children: number[] }>();
    const ids = new Map<number, number>();
    // V8 lists a node before its children.
    for (const { id, callFrame, children = [], hitCount = 0 } of profile.nodes) {
      const parent = parents.get(id);
      const { functionName, url, lineNumber, columnNumber } = callFrame;
      const key = JSON.stringify([parent?.id, functionName, url, lineNumber, columnNumber]);
      let node = nodes.get(key);
      if (!node) {
        // Each thread numbers its scripts differently, and Chrome groups by that number where there is one.
        node = { id: nodes.size + 1, callFrame: { ...callFrame, scriptId: "0" }, hitCount: 0, children: [] };
        nodes.set(key, node);
        parent?.children.push(node.id);
      }
      node.hitCount += hitCount;
      ids.set(id, node.id);
      for (const child of children) parents.set(child, node);
    }
    for (const [index, id] of (profile.samples ?? []).entries()) {
      samples.push(ids.get(id) as number);
      timeDeltas.push(profile.timeDeltas?.[index] ?? 0);
    }
  }
  const { startTime } = profiles[0];
  const endTime = timeDeltas.reduce((time, delta) => time + delta, startTime);
  return { nodes: [...nodes.values()], startTime, endTime, samples, timeDeltas };
}
