import { expect, test } from "vitest";
import { seededBytes, sha256 } from "../support/random.js";
import { head, rawClient } from "../support/raw.js";
import { serve, until } from "../support/server.js";
import { hooksOf, inline } from "./rig.js";

const MIB = 2 ** 20;
const large = seededBytes(1, 12 * MIB);
const passOn = ({ ptr1, stream_write_next }) => stream_write_next(ptr1);
const answering = (bytes, hooks = {}) =>
  inline({
    serverhook: hooksOf(hooks),
    reqhandler: {
      async begin_process(session) {
        // As with a thread, all of a pipeline begins before any of it has an answer.
        await new Promise(setImmediate);
        session.append_resp_body(session.get_req_uri() === "/large" ? bytes : "ok");
        session.end_resp();
      },
    },
  });

async function stalledClient(server, requests = 1) {
  const client = await rawClient(server, "");
  client.socket.pause();
  client.send(head("GET /large").repeat(requests));
  return client;
}

test.each([
  ["no filter", {}],
  ["a filter", { SEND_RESP_BODY: passOn }],
])(
  "past a quarter of the budget, unread responses through %s wait on disk, and arrive whole",
  async (_, hooks) => {
    const server = await serve({
      modules: { m: answering(large, hooks) },
      limits: { totalBuffered: "4MiB" },
    });
    const responses = await Promise.all([1, 2, 3, 4].map(() => server.open("/large")));
    await until(() => server.engine.stats().bufferedBytes < 2 * MIB && server.engine.stats().spoolBytes > 0);
    expect((await server.fetch("/")).text).toBe("ok");
    for (const { body } of responses)
      expect(sha256(Buffer.from(await body.arrayBuffer()))).toBe(sha256(large));
    await server.idle();
    expect(server.engine.stats().bufferedBytes).toBe(0);
  },
);

test("one connection's pipeline holds little more than 8 MiB", async () => {
  const server = await serve({ modules: { m: answering(large.subarray(0, 700 * 1024)) } });
  const client = await stalledClient(server, 32);
  await until(() => server.engine.stats().spoolBytes > 0);
  expect(server.engine.stats().bufferedBytes).toBeLessThan(10 * MIB);
  client.socket.destroy();
});

test("at the limit a request is refused and counted, until the memory is free again", async () => {
  const server = await serve({
    modules: { m: answering(large) },
    limits: { totalBuffered: "1MiB", respSpool: 0 },
  });
  const client = await stalledClient(server);
  await until(() => server.engine.stats().bufferedBytes > MIB);
  expect(await server.fetch("/")).toMatchObject({ status: 503, headers: { "retry-after": "1" } });
  expect(server.engine.stats().limits.totalBuffered).toBe(1);
  client.socket.resetAndDestroy();
  await server.idle();
  expect((await server.fetch("/")).status).toBe(200);
});

test("past a quarter of the budget, bodies that hooks hold wait on disk", async () => {
  const m = answering(large, { RCVD_REQ_BODY() {} });
  const server = await serve({ modules: { m }, limits: { totalBuffered: "2MiB" } });
  const upload = head("POST /", "Content-Length: 900001") + "x".repeat(900_000);
  const clients = await Promise.all([1, 2, 3, 4].map(() => rawClient(server, upload)));
  await until(() => server.engine.stats().spoolBytes >= 3 * 900_000);
  expect(server.engine.stats().bufferedBytes).toBeLessThan(MIB);
  for (const client of clients) client.send("x");
  for (const client of clients) await client.received(/ok$/);
});
