// What the admin listener needs of an engine.
import type { Core } from "../core/core.js";
import type { Traffic } from "../core/net/traffic.js";
import type { PoolStats } from "../mt/loop/pool-stats.js";
import type { Pools } from "../mt/loop/pools.js";
import type { RaceDetector } from "../race/detector.js";

export interface WatchedStats {
  sessions: number;
  connections: number;
  spoolBytes: number;
  bufferedBytes: number;
  pools: Record<string, PoolStats>;
  limits: Record<string, number>;
}

export interface WatchedEngine {
  readonly core: Core;
  readonly traffic: Traffic;
  readonly pools: Pools;
  readonly race: RaceDetector | undefined;
  readonly urls: string[];
  stats(): WatchedStats;
  close(): Promise<void>;
}
