// The method: contestants take turns within one run, and each figure is a median.
import assert from "node:assert/strict";
import { start } from "./servers.js";
import { wrk } from "./wrk.js";

export function median(numbers) {
  const sorted = numbers.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** Returns each name's samples, one for each round. The order reverses every round, so that drift favours nobody. */
export async function inTurns(names, rounds, measure) {
  const samples = Object.fromEntries(names.map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (const name of round % 2 ? names.toReversed() : names) samples[name].push(await measure(name));
  }
  return samples;
}

export async function withServers(contestants, use) {
  const servers = {};
  try {
    for (const [name, contestant] of Object.entries(contestants)) servers[name] = await start(contestant);
    return await use(servers);
  } finally {
    await Promise.all(Object.values(servers).map((server) => server.stop()));
  }
}

export async function checkAnswer(server, { path, headers, body, expected }) {
  const response = await fetch(server.url + path, { method: body ? "POST" : "GET", headers, body });
  assert.equal(response.status, 200);
  if (expected instanceof RegExp) assert.match(await response.text(), expected);
  else assert.equal(await response.text(), expected);
}

/** Runs wrk, and then checks the server's answer, which also waits out the requests that wrk left behind. */
export async function checkedLoad(server, load) {
  const result = await wrk(server.url + load.path, load);
  await checkAnswer(server, load);
  return result;
}

/** Warms each server up, and then takes its `figure` from wrk, in turns. */
export function underLoad(contestants, load, { rounds, seconds }, figure = "rate") {
  return withServers(contestants, async (servers) => {
    const measureFor = (seconds) => async (name) =>
      (await checkedLoad(servers[name], { seconds, ...load, ...load.overrides?.[name] }))[figure];
    await inTurns(Object.keys(servers), 1, measureFor(load.warmUpSeconds ?? seconds));
    return inTurns(Object.keys(servers), rounds, measureFor(seconds));
  });
}

/** The name with the highest median among those that start with `prefix`. */
export function best(samples, prefix) {
  const names = Object.keys(samples).filter((name) => name.startsWith(prefix));
  return names.sort((a, b) => median(samples[b]) - median(samples[a]))[0];
}

/** A row of the table. Its ratio is the median of the rounds' ratios. */
export function compare(work, samples, own, peer, unit) {
  const ratio = median(samples[own].map((sample, round) => sample / samples[peer][round]));
  return { work, unit, own: median(samples[own]), peer, peerFigure: median(samples[peer]), ratio };
}
