// Joins the engine to the explorer of schedules, for `heddle race` and `heddle/testing`.
import { LSI_HKPT_WORKER_INIT } from "./api/constants.js";
import type { ThreadHandler } from "./api/module.js";
import { onLoopback } from "./config/loopback.js";
import type { ResolvedConfig, ResolvedPool } from "./config/resolved.js";
import type { RaceDetector } from "./race/detector.js";
import { type ExploreOptions, explore } from "./race/explore/explorer.js";
import type { Sandbox } from "./race/explore/sandbox.js";
import { ServerSubject, type ServerSubjectOptions, type TrialServer } from "./race/explore/server-subject.js";
import type { Exploration } from "./race/explore/summary.js";
import { type Engine, startEngine } from "./server.js";
import { USES_CHANNEL } from "./session/request-channel.js";

/** A stopped request must not run into a deadline, however slow the machine. */
const NO_DEADLINE_MS = 2 ** 30;
const SHUTDOWN_MS = 200;

export interface EngineOnTrial extends TrialServer {
  readonly engine: Engine;
}

function trialPool({ cancelTimeout: _, maxHeap: __, ...pool }: ResolvedPool, threads: number): ResolvedPool {
  // A pool that is kept small may be what makes its handlers correct.
  const size = Math.min(threads, pool.maxThreads);
  return {
    ...pool,
    ...{
      minThreads: size,
      idleTimeout: NO_DEADLINE_MS,
      maxQueue: Math.max(pool.maxQueue, threads),
      maxRequests: 0,
    },
    ...{ queueTimeout: NO_DEADLINE_MS, runTimeout: NO_DEADLINE_MS, exitTimeout: SHUTDOWN_MS },
  };
}

async function start(
  given: ResolvedConfig,
  threads: number,
  sandbox: Sandbox["handle"],
): Promise<EngineOnTrial> {
  const config: ResolvedConfig = {
    ...onLoopback(given),
    race: true,
    sharedMemory: "process",
    stores: {},
    pools: Object.fromEntries(
      Object.entries(given.pools).map(([name, pool]) => [name, trialPool(pool, threads)]),
    ),
    limits: { ...given.limits, shutdownTimeout: SHUTDOWN_MS, clientTimeout: NO_DEADLINE_MS },
  };
  const engine = await startEngine(config, { sandbox });
  try {
    await engine.runLifecycle(LSI_HKPT_WORKER_INIT);
    await engine.listen();
  } catch (error) {
    await engine.close();
    throw error;
  }
  const definitions = engine.core.modules.map(({ definition }) => definition);
  const handlers = definitions.flatMap(({ reqhandler }) =>
    reqhandler?.ts_hdlr_ctx === undefined ? [] : [reqhandler as ThreadHandler],
  );
  return {
    engine,
    url: engine.url,
    race: engine.race as RaceDetector,
    width: Math.min(threads, ...handlers.map(({ ts_hdlr_ctx }) => config.pools[ts_hdlr_ctx].maxThreads)),
    hasLoopCode: definitions.some(({ serverhook, events }) => serverhook?.length || events),
    hasApps: handlers.some((handler) => USES_CHANNEL in handler),
    isIdle() {
      const { sessions, connections, pools } = engine.stats();
      return (
        sessions + connections === 0 &&
        Object.values(pools).every(({ threads }) => threads.every(({ inFlight }) => inFlight === 0))
      );
    },
    close: () => engine.close(),
  };
}

export async function exploreServer(
  config: ResolvedConfig,
  options: Omit<ServerSubjectOptions<EngineOnTrial>, "start"> & ExploreOptions,
): Promise<Exploration> {
  const subject = new ServerSubject({
    ...options,
    start: (threads, sandbox) => start(config, threads, sandbox),
  });
  try {
    return await explore(subject, options);
  } finally {
    await subject.close();
  }
}
