// npm run soak -- [--seconds N] [--seed N] [--max-memory MB]. docs/production.md gives the method.
import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { memoryMb } from "../bench/proc.js";
import { clientsThatDoNotRead, shortOfDescriptors, stalledLogReader, stopUnderLoad } from "./faults.js";
import { checkHandles, checkMemory, countHandles, idleWorker, loneWorker, measureMemory } from "./leaks.js";
import { Load } from "./load.js";
import { startServer } from "./server.js";
import { eventually } from "./wait.js";

const BETWEEN_RELOADS_MS = 1500;
const UNREAD_MS = 1500;
const MEMORY_SAMPLE_MS = 100;
const LAST_WORDS_MS = 1000;

const { values } = parseArgs({
  options: {
    seconds: { type: "string", default: "30" },
    seed: { type: "string", default: "1" },
    "max-memory": { type: "string", default: "Infinity" },
  },
});
const seconds = Number(values.seconds);
assert(seconds > 0, "--seconds takes a number above 0");
const maxMemory = Number(values["max-memory"]);
assert(maxMemory > 0, "--max-memory takes a number of megabytes");
const shareMs = (share) => seconds * 1000 * share;
const show = (name, value) => console.log(`${name.padEnd(24)}${value}`);

/** A client often sees the effect before the log has the cause, so the run goes on for a moment. */
function fail(error) {
  console.error(`The soak failed, with --seed ${values.seed}:`, error);
  process.exitCode = 1;
  setTimeout(() => process.exit(), LAST_WORDS_MS);
}
process.on("uncaughtException", fail);
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(130));

async function keepReloading(server, ms) {
  const end = performance.now() + ms;
  do {
    await sleep(BETWEEN_RELOADS_MS);
    await server.reload();
  } while (performance.now() + BETWEEN_RELOADS_MS < end);
}

/** Returns the most that was seen on disk, which shows that the slow clients were slow enough. */
async function watchSpool(server, ms) {
  let peak = 0;
  for (const end = performance.now() + ms; performance.now() < end; await sleep(200))
    peak = Math.max(peak, (await server.state()).workers[0].stats.spoolBytes);
  return peak;
}

/** The cap is on all of the server's processes together, and ends the run as a container's would. */
function watchMemory(server) {
  const seen = { peak: 0 };
  const timer = setInterval(() => {
    try {
      seen.peak = Math.max(seen.peak, memoryMb(server.pid));
    } catch {
      // A process ended while it was being read.
    }
    if (seen.peak <= maxMemory) return;
    clearInterval(timer);
    fail(new Error(`The server took ${seen.peak.toFixed(0)} MB, over the cap of ${maxMemory} MB`));
  }, MEMORY_SAMPLE_MS).unref();
  return seen;
}

/** At least one round of them. The usual clients go on, except while descriptors are short. */
async function bringFaults(server, load, ms) {
  const counts = { rounds: 0, lines: 0, bytes: 0 };
  const others = async () => {
    counts.lines += await stalledLogReader(server);
    counts.bytes += await clientsThatDoNotRead(server, UNREAD_MS);
  };
  server.log.faultsPlanned = true;
  for (const end = performance.now() + ms; counts.rounds === 0 || performance.now() < end; counts.rounds++) {
    await shortOfDescriptors(server, await idleWorker(server));
    await load.run(`faults ${counts.rounds}`, others());
  }
  return counts;
}

console.log(`Soaking for ${seconds} s with seed ${values.seed}, on Node ${process.versions.node}`);
const server = await startServer(fail);
const resident = watchMemory(server);
const load = new Load(server, values.seed);
const countController = () => ({ "controller descriptors": readdirSync(`/proc/${server.pid}/fd`).length });
await server.state();
const controllerBefore = countController();

load.mayRefuse = true;
await load.run("reloads", keepReloading(server, shareMs(0.25)));
await eventually(() => loneWorker(server));
load.mayRefuse = false;

// A reload would hide a leak, so from here on one worker serves.
await load.run("warm-up", sleep(shareMs(0.05)));
// They load code, and grow buffers and the allocator's arenas, as nothing else does.
await bringFaults(server, load, shareMs(0.1));
await idleWorker(server);
const memoryBefore = await measureMemory(server);
const first = await idleWorker(server);
const handlesBefore = { ...countHandles(server, first), ...controllerBefore };

const spoolPeak = watchSpool(server, shareMs(0.3));
await load.run("steady", spoolPeak);
const faults = await bringFaults(server, load, shareMs(0.3));
const last = await idleWorker(server);
assert.equal(last.pid, first.pid, "The worker was replaced");
const handles = await checkHandles(handlesBefore, () => ({
  ...countHandles(server, last),
  ...countController(),
}));
const memory = await measureMemory(server);

const { counts } = load;
show("responses checked", `${counts.checked}, ${(counts.bytes / 1e9).toFixed(2)} GB`);
show("aborts", counts.aborted);
show("slow clients", `${counts.slow}, up to ${((await spoolPeak) / 1e6).toFixed(1)} MB spooled`);
show("thread deaths", counts["failed as planned"]);
show("reloads", `${server.reloads()}, ${counts.refused} HTTP/2 streams refused and sent again`);
show("descriptor shortages", faults.rounds);
show("stalled log reader", `${faults.rounds} times, ${faults.lines} lines dropped and counted`);
show("unread responses", `${(faults.bytes / 1e9).toFixed(2)} GB asked for`);
console.log(
  `Before and after the last worker's last ${last.stats.requests - first.stats.requests} requests:`,
);
for (const name in handles) show(name, `${handlesBefore[name]} -> ${handles[name]}`);
for (const name in memory) show(name, `${memoryBefore[name].toFixed(1)} -> ${memory[name].toFixed(1)} MB`);

checkMemory(memoryBefore, memory);
show("SIGTERM under load", `${await stopUnderLoad(server)} requests answered, none lost`);
assert(resident.peak > 0, "Memory could not be measured");
show(
  "peak memory",
  `${resident.peak.toFixed(0)} MB${maxMemory < Infinity ? `, under a cap of ${maxMemory} MB` : ""}`,
);
assert.deepEqual(readdirSync(server.tmp), [], "Temporary files outlived the server");
if (!process.exitCode) console.log("Passed");
