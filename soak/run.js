// npm run soak -- [--seconds N] [--seed N]. docs/production.md gives the method.
import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { checkHandles, checkMemory, countHandles, idleWorker, loneWorker, measureMemory } from "./leaks.js";
import { Load } from "./load.js";
import { startServer } from "./server.js";
import { eventually } from "./wait.js";

const BETWEEN_RELOADS_MS = 1500;
const LAST_WORDS_MS = 1000;

const { values } = parseArgs({
  options: { seconds: { type: "string", default: "30" }, seed: { type: "string", default: "1" } },
});
const seconds = Number(values.seconds);
assert(seconds > 0, "--seconds takes a number above 0");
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

/** Gives the most that was seen on disk, which shows that the slow clients were slow enough. */
async function watchSpool(server, ms) {
  let peak = 0;
  for (const end = performance.now() + ms; performance.now() < end; await sleep(200))
    peak = Math.max(peak, (await server.state()).workers[0].stats.spoolBytes);
  return peak;
}

console.log(`Soaking for ${seconds} s with seed ${values.seed}, on Node ${process.versions.node}`);
const server = await startServer(fail);
const load = new Load(server, values.seed);
const countController = () => ({ "controller descriptors": readdirSync(`/proc/${server.pid}/fd`).length });
await server.state();
const controllerBefore = countController();

load.mayRefuse = true;
await load.run("reloads", keepReloading(server, shareMs(0.3)));
await eventually(() => loneWorker(server));
load.mayRefuse = false;

// A reload would hide a leak, so from here on one worker serves.
await load.run("warm-up", sleep(shareMs(0.2)));
await idleWorker(server);
const memoryBefore = await measureMemory(server);
const first = await idleWorker(server);
const handlesBefore = { ...countHandles(server, first), ...controllerBefore };

const spoolPeak = watchSpool(server, shareMs(0.5));
await load.run("steady", spoolPeak);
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
console.log(
  `Before and after the last worker's last ${last.stats.requests - first.stats.requests} requests:`,
);
for (const name in handles) show(name, `${handlesBefore[name]} -> ${handles[name]}`);
for (const name in memory) show(name, `${memoryBefore[name].toFixed(1)} -> ${memory[name].toFixed(1)} MB`);

checkMemory(memoryBefore, memory);
await server.stop();
assert.deepEqual(readdirSync(server.tmp), [], "Temporary files outlived the server");
if (!process.exitCode) console.log("Passed");
