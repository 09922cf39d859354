// Small requests, where the hand-off is all that there is to measure.
import { bun, clustered, fastify, freePort, heddle, mountedHeddle, nodeHttp } from "../servers.js";
import { best, compare, underLoad } from "../turns.js";
import { HELLO, HELLO_LOAD, ITEMS, priceOrder, profile } from "../work.js";

const BROWSER_HEADERS = {
  "User-Agent":
    "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/131.0.0.0 Safari/537.36",
  Accept: "application/json, text/plain, */*",
  "Accept-Language": "en-GB,en;q=0.9",
  "Accept-Encoding": "gzip, deflate, br, zstd",
  Referer: "https://shop.example/basket",
  Cookie: "session=7f3a9c1e5b2d48f6a0c4e8b1d5f9a3c7; theme=dark; consent=1",
  "Sec-Ch-Ua": '"Chromium";v="131", "Not_A Brand";v="24"',
  "Sec-Ch-Ua-Mobile": "?0",
  "Sec-Ch-Ua-Platform": '"Linux"',
  "Sec-Fetch-Dest": "empty",
  "Sec-Fetch-Mode": "cors",
  "Sec-Fetch-Site": "same-origin",
};

/** A pool with each of the settings that might suit it best. */
const tuned = (pool, more = {}, label = "") =>
  Object.fromEntries(
    [8, 64].map((tasks) => [
      `${pool}, ${tasks} tasks a thread${label}`,
      nodeHttp({ pool, concurrentTasksPerWorker: tasks, ...more }),
    ]),
  );

async function againstServers(work, handler, load, options) {
  const peers = { "node:http": nodeHttp(), "node:cluster": clustered(nodeHttp()), "Bun.serve": bun() };
  const rates = await underLoad({ Heddle: heddle([handler]), ...peers }, load, options);
  return Object.keys(peers).map((peer) => compare(work, rates, "Heddle", peer, "req/s"));
}

export const hello = (options) => againstServers("Threaded hello", "hello", HELLO_LOAD, options);

export function browser(options) {
  const expected = profile(BROWSER_HEADERS["Accept-Language"]);
  const load = { path: "/profile", headers: BROWSER_HEADERS, expected };
  return againstServers("A browser's dozen headers, 1 KiB JSON answer", "profile", load, options);
}

export async function pools(options) {
  const contestants = {
    Heddle: heddle(["hello"]),
    piscina: nodeHttp({ pool: "piscina" }),
    ...tuned("piscina"),
    ...tuned("tinypool"),
    "Fastify + piscina": fastify({ pool: "piscina" }),
  };
  const rates = await underLoad(contestants, HELLO_LOAD, options);
  return ["piscina", best(rates, "piscina,"), best(rates, "tinypool"), "Fastify + piscina"].map((peer) =>
    compare("Threaded hello, against thread pools", rates, "Heddle", peer, "req/s"),
  );
}

export async function mounted(options) {
  const rates = await underLoad(
    { Heddle: mountedHeddle("hello"), "node:http": nodeHttp() },
    HELLO_LOAD,
    options,
  );
  return [compare("Threaded hello, mounted in node:http", rates, "Heddle", "node:http", "req/s")];
}

export async function variants(options) {
  const base = "the plain threaded hello";
  const contestants = {
    "the default elastic pool": heddle(["hello"], { threads: 0 }),
    "32 fixed threads": heddle(["hello"], { threads: 32 }),
    "1,000 connections": heddle(["hello"]),
    "five do-nothing hooks": heddle(["hello"], { hooks: ["hooks"] }),
    "metrics and console on": heddle(["hello"], { admin: { port: await freePort() } }),
  };
  const load = { ...HELLO_LOAD, overrides: { "1,000 connections": { connections: 1000 } } };
  const rates = await underLoad({ [base]: heddle(["hello"]), ...contestants }, load, options);
  return Object.keys(contestants).map((name) => compare(`With ${name}`, rates, name, base, "req/s"));
}

export async function latency(options) {
  const contestants = {
    Heddle: heddle(["hello"]),
    "node:http": nodeHttp(),
    piscina: nodeHttp({ pool: "piscina" }),
  };
  const medians = await underLoad(contestants, { ...HELLO_LOAD, connections: 1 }, options, "median");
  const work = "Threaded hello, one connection, median latency";
  return [
    compare(work, medians, "Heddle", "node:http", "µs"),
    compare(work, medians, "Heddle", "piscina", "µs"),
  ];
}

export async function json(options) {
  const order = { id: 42, items: ITEMS, note: "" };
  order.note = "x".repeat(1024 - JSON.stringify(order).length);
  const expected = priceOrder(order, BROWSER_HEADERS["User-Agent"]);
  const contestants = {
    Heddle: heddle(["json"]),
    "node:http": nodeHttp(),
    piscina: nodeHttp({ pool: "piscina" }),
    ...tuned("piscina"),
    ...tuned("piscina", { transfer: true }, ", body transferred"),
  };
  const headers = { ...BROWSER_HEADERS, "Content-Type": "application/json", Origin: "https://shop.example" };
  const load = { path: "/json", headers, body: JSON.stringify(order), expected };
  const rates = await underLoad(contestants, load, options);
  return ["node:http", "piscina", best(rates, "piscina,")].map((peer) =>
    compare("1 KiB JSON POST", rates, "Heddle", peer, "req/s"),
  );
}

export async function loop(options) {
  const contestants = { Heddle: heddle(["loophello"]), Fastify: fastify() };
  const rates = await underLoad(contestants, { path: "/loophello", expected: HELLO }, options);
  return [compare("Hello on the loop", rates, "Heddle", "Fastify", "req/s")];
}
