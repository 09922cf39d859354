// Troubles of the machine and of clients. Each throws unless the server gets through it as the manual says.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import http2 from "node:http2";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { http1Connection } from "./connections.js";
import { eventually, inTime } from "./wait.js";

const MiB = 2 ** 20;
const ignore = () => {};
const download = (handler, size) => `/${handler}?action=download&seed=1&size=${size}&piece=65536&declare=yes`;
const head = (path) => `GET ${path} HTTP/1.1\r\nHost: soak\r\n\r\n`;
const rawConnection = ({ url }) => connect(Number(new URL(url).port), "127.0.0.1").on("error", ignore);

async function ask(connection, path) {
  const { upload, response } = connection.open("GET", path);
  upload.end();
  const { status, body } = await inTime(response, path);
  await inTime(once(body.resume(), "end"), path);
  return status;
}

async function askOnce(server, path) {
  const connection = http1Connection(server.url);
  return ask(connection, path).finally(connection.close);
}

/** Idle connections use up a lowered limit. New clients get 503, and all works again once they have gone. */
export async function shortOfDescriptors(server, { pid }) {
  const [, usual] = /Max open files\s+(\d+)/.exec(readFileSync(`/proc/${pid}/limits`, "utf8"));
  const setLimit = (limit) => execFileSync("prlimit", [`--pid=${pid}`, `--nofile=${limit}:`]);
  const paths = ["/file.bin", download("threaded", 1000), download("loop", 1000)];
  const kept = http1Connection(server.url);
  await ask(kept, paths[0]);
  setLimit(Math.max(...readdirSync(`/proc/${pid}/fd`).map(Number)) + 50);
  const idle = [];
  const takeMore = () => {
    for (let i = 0; i < 10; i++) idle.push(rawConnection(server).resume());
  };
  while ((await server.health()) === 200) {
    assert(idle.length < 2000, "/health does not fail with no descriptor free");
    takeMore();
  }
  await eventually(async () => {
    // A thread that was on its way out may have given some back.
    takeMore();
    assert.equal(await askOnce(server, paths[1]), 503);
  });
  for (const path of paths) assert([200, 503].includes(await ask(kept, path)), `A wrong status for ${path}`);

  for (const socket of idle) socket.destroy();
  kept.close();
  await eventually(async () => assert.equal(await server.health(), 200));
  for (const path of paths) assert.equal(await askOnce(server, path), 200);
  setLimit(usual);
}

/** Threads log more than the worker and the controller may keep together, while nobody reads. Returns how many lines were dropped. */
export async function stalledLogReader(server) {
  const [requests, lines] = [10, 400];
  const before = { ...server.log };
  server.pauseLog();
  for (let i = 0; i < requests; i++)
    assert.equal(await askOnce(server, `/threaded?action=chatter&lines=${lines}&size=10000`), 200);
  server.resumeLog();
  return eventually(() => {
    const [read, lost] = [server.log.chatter - before.chatter, server.log.lost - before.lost];
    assert(lost > 0, "All lines were kept, so nothing bounds them");
    // The count takes in other clients' lines too.
    assert(
      read + lost >= requests * lines,
      `Of ${requests * lines} lines, ${read} came and ${lost} were counted`,
    );
    return lost;
  });
}

/** Clients ask for hundreds of megabytes, pipelined and over HTTP/2, and read none. Returns the bytes asked for. */
export async function clientsThatDoNotRead(server, ms) {
  const [depth, streams] = [32, 100];
  const paths = [download("threaded", MiB), download("loop", MiB), "/file.bin"];
  const sockets = [...paths, ...paths].map((path) => {
    const socket = rawConnection(server).pause();
    socket.write(head(path).repeat(depth));
    return socket;
  });
  const session = http2.connect(server.tlsUrl, { ca: server.cert }).on("error", ignore);
  for (let i = 0; i < streams; i++) session.request({ ":path": paths[i % 2] }).on("error", ignore);
  await sleep(ms);
  for (const socket of sockets) socket.resetAndDestroy();
  session.destroy();
  return (4 * depth + streams) * MiB;
}

/** Busy keep-alive clients go on until they are told to close. Returns how many requests were answered. */
export async function stopUnderLoad(server) {
  let answered = 0;
  const started = new Set();
  const clients = Array.from({ length: 96 }, async (_, index) => {
    const connection =
      index % 4 === 0 ? http1Connection(server.tlsUrl, server.cert) : http1Connection(server.url);
    const path = download(index % 3 === 0 ? "loop" : "threaded", 100);
    for (let isLast = false; !isLast; answered++) {
      const { upload, response } = connection.open("GET", path);
      upload.end();
      const { status, body } = await inTime(response, "A request during the stop");
      assert.deepEqual([status, Buffer.concat(await body.toArray()).length], [200, 100]);
      isLast = body.headers.connection === "close";
      started.add(index);
    }
  });
  await eventually(() => assert.equal(started.size, clients.length));
  await Promise.all([server.stop(), ...clients]);
  return answered;
}
