import { subscribe, unsubscribe } from "node:diagnostics_channel";
import { expect, onTestFinished, test } from "vitest";
import { head, rawClient } from "../support/raw.js";
import { serveForAll, threaded, until } from "../support/server.js";

const TRACE = "4bf92f3577b34da6a3ce929d0e0e4736";
const traceparent = `00-${TRACE}-00f067aa0ba902b7-01`;

const work = threaded(
  `session.log.info("in the thread");
  if (session.get_req_uri() === "/throw") throw new Error("thrown");
  if (session.get_req_uri() === "/sleep") session.sleep(Infinity);
  session.append_resp_body("12345");`,
  {
    fields:
      'serverhook: [{ index: lsi.LSI_HKPT_HTTP_AUTH, cb({ session }) { session.log.info("on the loop"); } }]',
  },
);
const server = await serveForAll({ modules: { work }, log: { access: true } });

async function listen() {
  await server.idle();
  const heard = { start: [], end: [] };
  for (const [name, messages] of Object.entries(heard)) {
    const onMessage = (message) => messages.push(message);
    subscribe(`heddle:session:${name}`, onMessage);
    onTestFinished(() => void unsubscribe(`heddle:session:${name}`, onMessage));
  }
  return heard;
}

/** The log lines of one request. */
async function linesOf(path, headers) {
  const { start } = await listen();
  await server.fetch(path, { headers });
  await server.idle();
  return server.logs().filter(({ session }) => session === start[0].session);
}

test("a session's start and end are published once each", async () => {
  const heard = await listen();
  await server.fetch("/a?b", { headers: { traceparent } });
  await server.idle();
  const { session } = heard.start[0];
  const identity = {
    session,
    method: "GET",
    url: "/a?b",
    ip: "127.0.0.1",
    vhost: "default",
    trace_id: TRACE,
  };
  expect(heard).toEqual({
    start: [identity],
    end: [{ ...identity, handler: "work", status: 200, bytes: 5, ms: expect.any(Number) }],
  });
});

test("so are those of requests that fail, are refused or lose their client", async () => {
  const heard = await listen();
  await server.fetch("/throw");
  await server.fetch("/%zz");
  await server.idle();
  const client = await rawClient(server, head("GET /sleep"));
  await until(() => heard.start.length === 3);
  client.socket.destroy();
  await server.idle();
  expect(heard.end.map(({ url, status }) => `${url} ${status}`).sort()).toEqual([
    "/%zz 400",
    "/sleep 499",
    "/throw 500",
  ]);
});

test("the trace id is in a request's lines from the loop, the thread and the engine", async () => {
  const lines = await linesOf("/throw", { traceparent });
  expect(lines.map(({ msg, trace_id }) => [msg, trace_id])).toEqual(
    ["on the loop", "in the thread", "begin_process failed", "access"].map((msg) => [msg, TRACE]),
  );
  expect(lines[0].thread).not.toBe(lines[1].thread);
});

test.each([
  undefined,
  "nonsense",
  `00-${"0".repeat(32)}-00f067aa0ba902b7-01`,
  traceparent.replace("00", "ff"),
])("traceparent %s gives no trace id", async (value) => {
  const lines = await linesOf("/", { traceparent: value });
  expect(lines.map(({ trace_id }) => trace_id)).toEqual([undefined, undefined, undefined]);
});
