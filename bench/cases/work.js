// Handlers that compute or block.
import { heddle, nodeHttp } from "../servers.js";
import { best, checkAnswer, compare, inTurns, median, underLoad, withServers } from "../turns.js";
import { burn, HELLO } from "../work.js";
import { wrk } from "../wrk.js";

/** A request that takes this long on an idle core of this machine. */
function burnLoad(ms) {
  const TRIAL_STEPS = 2_000_000;
  const times = Array.from({ length: 31 }, () => {
    const start = performance.now();
    burn(TRIAL_STEPS);
    return performance.now() - start;
  });
  const steps = Math.round((TRIAL_STEPS * ms) / median(times));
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
    const against = (peer, atLeast) =>
      compare(`${ms} ms of CPU`, rates, "Heddle", peer, "req/s", { atLeast });
    rows.push(against("node:http", 1.7), against(best(rates, "piscina"), 1));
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
    compare(work, rates, "Heddle", "the ideal", "req/s", { atLeast: 0.9 }),
    compare(work, rates, "Heddle", "piscina", "req/s"),
  ];
}

export function beside({ rounds, seconds }) {
  const load = burnLoad(10);
  return withServers({ Heddle: heddle(["burn", "loophello"]), "node:http": nodeHttp() }, async (servers) => {
    const p99 = await inTurns(Object.keys(servers), rounds, async (name) => {
      const { url } = servers[name];
      const [probe] = await Promise.all([
        wrk(`${url}/loophello`, { connections: 1, seconds }),
        wrk(url + load.path, { connections: 16, seconds }),
      ]);
      await checkAnswer(servers[name], load);
      await checkAnswer(servers[name], { path: "/loophello", expected: HELLO });
      return probe.p99 / 1000;
    });
    const work = "Loop hello beside 16 clients of 10 ms work, p99 latency";
    return [compare(work, p99, "Heddle", "node:http", "ms", { atMost: 0.1 })];
  });
}
