// Apps that were not written for Heddle, against their usual server and node:cluster.
import { once } from "node:events";
import { connect } from "node:net";
import { memoryMb } from "../proc.js";
import { clustered, heddleWithApp, usualServer } from "../servers.js";
import { checkedLoad, compare, inTurns, underLoad, withServers } from "../turns.js";
import { burn, HELLO_LOAD, stepsFor } from "../work.js";
import { p99Beside } from "./work.js";

const USUAL = { hono: "@hono/node-server", express: "node:http" };
const CLUSTER = "node:cluster";
/** A framework is much code, which each thread or worker compiles for itself. */
const WARM_UP_SECONDS = 5;
const STREAMS = 10_000;
const STREAMS_AT_ONCE = 200;

const contestantsOf = (app) => ({
  Heddle: heddleWithApp(app),
  [USUAL[app]]: usualServer({ app }),
  [CLUSTER]: clustered(usualServer({ app })),
});

async function againstBoth(work, app, load, options) {
  const rates = await underLoad(contestantsOf(app), { ...load, warmUpSeconds: WARM_UP_SECONDS }, options);
  return [USUAL[app], CLUSTER].map((peer) => compare(work, rates, "Heddle", peer, "req/s"));
}

export const hono = (options) => againstBoth("Hono hello", "hono", HELLO_LOAD, options);
export const express = (options) => againstBoth("Express hello", "express", HELLO_LOAD, options);

export async function awaiting(options) {
  const load = (ms, steps) => ({ path: `/wait?ms=${ms}&steps=${steps}`, expected: burn(steps) });
  const waitOnly = { ...load(20, 0), connections: 256 };
  return [
    ...(await againstBoth("Hono awaiting 20 ms, 256 connections", "hono", waitOnly, options)),
    ...(await againstBoth("Hono awaiting 10 ms, then 1 ms of CPU", "hono", load(10, stepsFor(1)), options)),
  ];
}

export async function tail(options) {
  const steps = stepsFor(100);
  const slow = { path: `/burn?steps=${steps}`, expected: burn(steps), connections: 1 };
  const p99 = await p99Beside(contestantsOf("hono"), { ...HELLO_LOAD, connections: 8 }, slow, options);
  const work = "Hono hello beside one client of 100 ms work, p99 latency";
  return [USUAL.hono, CLUSTER].map((peer) => compare(work, p99, "Heddle", peer, "ms"));
}

/** Resolves when the first event is there. */
async function openStream(port) {
  const socket = connect(port, "127.0.0.1").setEncoding("latin1");
  socket.write("GET /events HTTP/1.1\r\nHost: localhost\r\n\r\n");
  for (let text = ""; !text.includes("data: tick"); ) {
    text += (await once(socket, "data", { signal: AbortSignal.timeout(30_000) }))[0];
  }
  return socket.on("error", () => {});
}

/** The servers take one turn each, as a client cannot hold the streams of all three. */
async function withStreamsOpen(contestant, { rounds, seconds }) {
  return withServers({ server: contestant }, async ({ server }) => {
    const measure = async () => (await checkedLoad(server, { ...HELLO_LOAD, seconds })).rate;
    await measure();
    const sockets = [];
    try {
      while (sockets.length < STREAMS) {
        sockets.push(
          ...(await Promise.all(Array.from({ length: STREAMS_AT_ONCE }, () => openStream(server.port)))),
        );
      }
      const { rates } = await inTurns(["rates"], Math.ceil(rounds / 2), measure);
      if (sockets.some((socket) => socket.readableEnded || socket.destroyed))
        throw new Error("A stream was cut");
      return { rates, memory: [memoryMb(server.pid)] };
    } finally {
      for (const socket of sockets) socket.resetAndDestroy();
    }
  });
}

export async function events(options) {
  const rows = [];
  for (const [app, label] of Object.entries({ hono: "Hono", express: "Express" })) {
    const [rates, memory] = [{}, {}];
    for (const [name, contestant] of Object.entries(contestantsOf(app))) {
      ({ rates: rates[name], memory: memory[name] } = await withStreamsOpen(contestant, options));
    }
    const against = (work, samples, unit) =>
      [USUAL[app], CLUSTER].map((peer) => compare(`${label}${work}`, samples, "Heddle", peer, unit));
    rows.push(
      ...against(" hello beside 10,000 event streams", rates, "req/s"),
      ...against(", memory with 10,000 event streams", memory, "MB"),
    );
  }
  return rows;
}
