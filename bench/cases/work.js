// Handlers that compute or block.
import { heddle, nodeHttp } from "../servers.js";
import { best, checkedLoad, compare, inTurns, underLoad, withServers } from "../turns.js";
import { burn, HELLO, stepsFor } from "../work.js";

function burnLoad(ms) {
  const steps = stepsFor(ms);
  return { path: `/burn?${steps}`, expected: burn(steps) };
}

export async function cpu(options) {
  const contestants = {
    Heddle: heddle(["burn"]),
    "node:http": nodeHttp(),
    piscina: nodeHttp({ pool: "piscina" }),
    "piscina, 8 tasks a thread": nodeHttp({ pool: "piscina", concurrentTasksPerWorker: 8 }),
  };
  const rows = [];
  for (const ms of [1, 10]) {
    const rates = await underLoad(contestants, burnLoad(ms), options);
    const against = (peer) => compare(`${ms} ms of CPU`, rates, "Heddle", peer, "req/s");
    rows.push(against("node:http"), against(best(rates, "piscina")));
  }
  return rows;
}

export async function blocking(options) {
  const contestants = {
    Heddle: heddle(["block"], { threads: 32 }),
    piscina: nodeHttp({ pool: "piscina", threads: 32 }),
  };
  const rates = await underLoad(contestants, { path: "/block?20", expected: "done\n" }, options);
  rates["the ideal"] = rates.Heddle.map(() => 32 / 0.02);
  const work = "Blocking for 20 ms, 32 threads";
  return [
    compare(work, rates, "Heddle", "the ideal", "req/s"),
    compare(work, rates, "Heddle", "piscina", "req/s"),
  ];
}

/** Returns the p99 latencies of `quick` in milliseconds, while `slow` runs beside it. */
export function p99Beside(contestants, quick, slow, { rounds, seconds }) {
  return withServers(contestants, async (servers) => {
    const measure = async (name) => {
      const loads = [quick, slow].map((load) => checkedLoad(servers[name], { ...load, seconds }));
      return (await Promise.all(loads))[0].p99 / 1000;
    };
    await inTurns(Object.keys(servers), 1, measure);
    return inTurns(Object.keys(servers), rounds, measure);
  });
}

export async function beside(options) {
  const contestants = { Heddle: heddle(["burn", "loophello"]), "node:http": nodeHttp() };
  const quick = { path: "/loophello", expected: HELLO, connections: 1 };
  const p99 = await p99Beside(contestants, quick, { ...burnLoad(10), connections: 16 }, options);
  return [
    compare("Loop hello beside 16 clients of 10 ms work, p99 latency", p99, "Heddle", "node:http", "ms"),
  ];
}
