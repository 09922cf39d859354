import { threadId } from "node:worker_threads";
import type { Finding } from "../reports/findings.js";
import { Guards } from "./guards.js";
import { Journal } from "./journal.js";
import { NameTable } from "./name-table.js";
import { RequestLines } from "./request-lines.js";
import { LINES, type Placement, Shadow } from "./shadow.js";
import { SyncClocks } from "./sync-clocks.js";
import { Timeline } from "./timeline.js";

const JITTER = 0;
const NEXT_LINE = 1;
/** Each thread counts its accesses in a cache line of its own. */
const TALLIES = 1024;
const TALLY_STRIDE = 8;

const SIZES = {
  switches: 8,
  tallies: TALLIES * TALLY_STRIDE * 8,
  guards: Guards.BYTES,
  timeline: Timeline.BYTES,
  shadow: Shadow.BYTES,
  lockClocks: SyncClocks.BYTES,
  channelClocks: SyncClocks.BYTES,
  atomicClocks: SyncClocks.BYTES,
  memories: NameTable.BYTES,
  sites: NameTable.BYTES,
  lockSets: NameTable.BYTES,
  requestLines: RequestLines.BYTES,
  journal: Journal.BYTES,
};

/** All the memory that a detector will ever use. The system commits a page only when it is first written. */
export interface DetectorMemory {
  readonly seed: number;
  readonly buffers: Record<keyof typeof SIZES, SharedArrayBuffer>;
}

export function reserveDetectorMemory(seed: number): DetectorMemory {
  const buffers = Object.entries(SIZES).map(([name, bytes]) => [name, new SharedArrayBuffer(bytes)]);
  return { seed, buffers: Object.fromEntries(buffers) };
}

/** One thread's view of a {@link DetectorMemory}. */
export class SharedState {
  readonly seed: number;
  readonly guards: Guards;
  readonly timeline: Timeline;
  readonly shadow: Shadow;
  readonly lockClocks: SyncClocks;
  readonly channelClocks: SyncClocks;
  readonly atomicClocks: SyncClocks;
  readonly sites: NameTable;
  readonly lockSets: NameTable;
  readonly requestLines: RequestLines;
  readonly journal: Journal<Finding>;
  private readonly memories: NameTable;
  private readonly switches: Int32Array;
  private readonly tallies: Float64Array;
  private readonly myTally = (threadId % TALLIES) * TALLY_STRIDE;

  constructor({ seed, buffers }: DetectorMemory) {
    const guards = new Guards(buffers.guards);
    this.seed = seed;
    this.guards = guards;
    this.timeline = new Timeline(buffers.timeline);
    this.shadow = new Shadow(buffers.shadow, guards);
    this.lockClocks = new SyncClocks(buffers.lockClocks, guards);
    this.channelClocks = new SyncClocks(buffers.channelClocks, guards);
    this.atomicClocks = new SyncClocks(buffers.atomicClocks, guards);
    this.memories = new NameTable(buffers.memories, guards);
    this.sites = new NameTable(buffers.sites, guards);
    this.lockSets = new NameTable(buffers.lockSets, guards);
    this.requestLines = new RequestLines(buffers.requestLines);
    this.journal = new Journal(buffers.journal, guards);
    this.switches = new Int32Array(buffers.switches);
    this.tallies = new Float64Array(buffers.tallies);
  }

  /** Lays buffers end to end in the shadow. Gives nothing once there are too many. */
  place(identity: string, byteLength: number): Placement | undefined {
    const takeLines = () => Atomics.add(this.switches, NEXT_LINE, Math.ceil(byteLength / 8)) & (LINES - 1);
    const number = this.memories.numberOf(identity, takeLines);
    return number === 0 ? undefined : { number, firstLine: this.memories.valueAt(number) };
  }

  get jitter(): boolean {
    return this.switches[JITTER] !== 0;
  }

  set jitter(on: boolean) {
    Atomics.store(this.switches, JITTER, on ? 1 : 0);
  }

  countAccess(): void {
    this.tallies[this.myTally]++;
  }

  accessesChecked(): number {
    return this.tallies.reduce((sum, tally) => sum + tally, 0);
  }
}
