// Small requests, where the hand-off is all that there is to measure.
import { fastify, freePort, heddle, nodeHttp } from "../servers.js";
import { best, compare, underLoad } from "../turns.js";
import { HELLO, priceOrder } from "../work.js";

const HELLO_LOAD = { path: "/hello", expected: HELLO };
const BROWSER_HEADERS = {
  "User-Agent":
    "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/131.0.0.0 Safari/537.36",
  Accept: "application/json, text/plain, */*",
  "Accept-Language": "en-GB,en;q=0.9",
  "Accept-Encoding": "gzip, deflate, br, zstd",
  "Content-Type": "application/json",
  Origin: "https://shop.example",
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

export async function hello(options) {
  const contestants = {
    Heddle: heddle(["hello"]),
    "node:http": nodeHttp(),
    piscina: nodeHttp({ pool: "piscina" }),
    ...tuned("piscina"),
    tinypool: nodeHttp({ pool: "tinypool" }),
    ...tuned("tinypool"),
    "Fastify + piscina": fastify({ pool: "piscina" }),
  };
  const rates = await underLoad(contestants, HELLO_LOAD, options);
  const against = (peer, target) => ({
    ...compare("Threaded hello", rates, "Heddle", peer, "req/s", target),
    charted: true,
  });
  return [
    against("node:http", { atLeast: 1 }),
    against("piscina", { atLeast: 3 }),
    against(best(rates, "piscina,"), { atLeast: 3 }),
    against(best(rates, "tinypool")),
    against("Fastify + piscina"),
  ];
}

export async function variants(options) {
  const base = "two threads";
  const cases = {
    "the default elastic pool": [heddle(["hello"], { threads: 0 }), 0.85],
    "32 fixed threads": [heddle(["hello"], { threads: 32 }), 0.85],
    "1,000 connections": [heddle(["hello"]), 0.85],
    "five do-nothing hooks": [heddle(["hello"], { hooks: ["hooks"] }), 0.9],
    "metrics and console on": [heddle(["hello"], { admin: { port: await freePort() } }), 0.97],
  };
  const contestants = Object.fromEntries(Object.entries(cases).map(([name, [server]]) => [name, server]));
  const load = { ...HELLO_LOAD, overrides: { "1,000 connections": { connections: 1000 } } };
  const rates = await underLoad({ [base]: heddle(["hello"]), ...contestants }, load, options);
  return Object.entries(cases).map(([name, [, atLeast]]) => ({
    ...compare(`Threaded hello, ${name}`, rates, name, base, "req/s", { atLeast }),
    peer: "the plain threaded hello",
  }));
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
    compare(work, medians, "Heddle", "node:http", "µs", { atMost: 2 }),
    compare(work, medians, "Heddle", "piscina", "µs"),
  ];
}

export async function json(options) {
  const items = Array.from({ length: 14 }, (_, i) => ({
    sku: `SKU-${1000 + i}`,
    name: `Article number ${i}`,
    price: 199 + i,
    count: 1 + (i % 3),
  }));
  const order = { id: 42, items, note: "" };
  order.note = "x".repeat(1024 - JSON.stringify(order).length);
  const expected = priceOrder(order, BROWSER_HEADERS["User-Agent"]);
  const contestants = {
    Heddle: heddle(["json"]),
    "node:http": nodeHttp(),
    piscina: nodeHttp({ pool: "piscina" }),
    ...tuned("piscina"),
    ...tuned("piscina", { transfer: true }, ", body transferred"),
  };
  const load = { path: "/json", headers: BROWSER_HEADERS, body: JSON.stringify(order), expected };
  const rates = await underLoad(contestants, load, options);
  const against = (peer, target) => compare("1 KiB JSON POST", rates, "Heddle", peer, "req/s", target);
  return [
    against("piscina", { atLeast: 2.5 }),
    against(best(rates, "piscina,"), { atLeast: 2.5 }),
    against("node:http"),
  ];
}

export async function loop(options) {
  const contestants = { Heddle: heddle(["loophello"]), Fastify: fastify() };
  const rates = await underLoad(contestants, { path: "/loophello", expected: HELLO }, options);
  return [compare("Hello on the loop", rates, "Heddle", "Fastify", "req/s", { atLeast: 1 })];
}
