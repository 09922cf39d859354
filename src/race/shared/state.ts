import { threadId } from "node:worker_threads";
import type { Finding } from "../reports/findings.js";
import { Guards } from "./guards.js";
import { Journal } from "./journal.js";
import { NameTable } from "./name-table.js";
import { RequestLines } from "./request-lines.js";
import { LINES, type Placement, Shadow } from "./shadow.js";
import { SyncClocks } from "./sync-clocks.js";
import { Timeline } from "./timeline.js";

const NEXT_LINE = 0;
/** Each thread counts its accesses in a cache line of its own. */
const TALLIES = 1024;
const TALLY_STRIDE = 8;

const SIZES = {
  counters: 4,
  floor: Timeline.BYTES,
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
  readonly buffers: Record<keyof typeof SIZES, SharedArrayBuffer>;
}

export function reserveDetectorMemory(): DetectorMemory {
  const buffers = Object.entries(SIZES).map(([name, bytes]) => [name, new SharedArrayBuffer(bytes)]);
  return { buffers: Object.fromEntries(buffers) };
}

/** One thread's view of a {@link DetectorMemory}. */
export class SharedState {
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
  private readonly floor: Int32Array;
  private readonly memories: NameTable;
  private readonly counters: Int32Array;
  private readonly tallies: Float64Array;
  private readonly myTally = (threadId % TALLIES) * TALLY_STRIDE;

  constructor({ buffers }: DetectorMemory) {
    const guards = new Guards(buffers.guards);
    this.guards = guards;
    this.floor = new Int32Array(buffers.floor);
    this.timeline = new Timeline(buffers.timeline);
    this.shadow = new Shadow(buffers.shadow, guards, this.floor);
    this.lockClocks = new SyncClocks(buffers.lockClocks, guards);
    this.channelClocks = new SyncClocks(buffers.channelClocks, guards);
    this.atomicClocks = new SyncClocks(buffers.atomicClocks, guards);
    this.memories = new NameTable(buffers.memories, guards);
    this.sites = new NameTable(buffers.sites, guards);
    this.lockSets = new NameTable(buffers.lockSets, guards);
    this.requestLines = new RequestLines(buffers.requestLines);
    this.journal = new Journal(buffers.journal, guards);
    this.counters = new Int32Array(buffers.counters);
    this.tallies = new Float64Array(buffers.tallies);
  }

  /** Lays buffers end to end in the shadow. Returns nothing once there are too many. */
  place(identity: string, byteLength: number): Placement | undefined {
    const takeLines = () => Atomics.add(this.counters, NEXT_LINE, Math.ceil(byteLength / 8)) & (LINES - 1);
    const number = this.memories.numberOf(identity, takeLines);
    return number === 0 ? undefined : { number, firstLine: this.memories.valueAt(number) };
  }

  /** Forgets every access so far, as a schedule starts from fresh memory. */
  startAfresh(): void {
    this.floor.set(this.timeline.now);
  }

  countAccess(): void {
    this.tallies[this.myTally]++;
  }

  accessesChecked(): number {
    let sum = 0;
    for (let at = 0; at < this.tallies.length; at += TALLY_STRIDE) sum += this.tallies[at];
    return sum;
  }
}
