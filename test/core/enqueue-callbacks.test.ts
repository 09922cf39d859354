import { describe, expect, test } from "vitest";
import * as lsi from "../../dist/index.js";
import { head, rawClient } from "../support/raw.js";
import { openGate, until } from "../support/server.js";
import { rig, scriptLines } from "./rig.js";

describe("ts_enqueue_req and ts_cancel_req", async () => {
  const server = await rig("thread", { pools: { spare: { minThreads: 1, maxThreads: 1 } } });
  const threadId = (session) => void session.append_resp_body(`${session.api.thread_id}`);

  test("a pool's name sends the request there", async () => {
    const usual = await server.run(threadId);
    server.plan({ handler: { ts_enqueue_req: () => "spare" } });
    const spare = await server.run(threadId);
    expect(spare.status).toBe(200);
    expect(spare.text).not.toBe(usual.text);
  });

  test.each([
    [() => 429, 429],
    [() => "nowhere", 500],
    [() => JSON.parse("{"), 500],
    [(session) => session.set_uri_qs(lsi.LSI_URL_REDIRECT_302, "/away"), 302],
    [(session) => session.set_uri_qs(lsi.LSI_URL_REDIRECT_INTERNAL, "/missing"), 404],
  ])("%s gives %d and one clean-up", async (ts_enqueue_req, status) => {
    let cleanUps = 0;
    server.plan({ handler: { ts_enqueue_req, on_clean_up: () => cleanUps++ } });
    expect((await server.run()).status).toBe(status);
    expect(cleanUps).toBe(1);
  });

  test("a queued and a running request are each cancelled once", async () => {
    const steps: string[] = [];
    const note = (what) => (session) => void steps.push(`${what} ${session.get_req_query_string()}`);
    server.plan({
      handler: { ts_enqueue_req: note("enqueue"), ts_cancel_req: note("cancel"), on_clean_up: note("clean") },
    });
    const running = await rawClient(
      server,
      head("GET /dynamic?running", ...scriptLines((session) => session.flush() || session.sleep(60_000))),
    );
    await running.received(/200/);
    const queued = await rawClient(server, head("GET /dynamic?queued"));
    await until(() => steps.length === 2);
    queued.socket.destroy();
    await until(() => steps.length === 4);
    running.socket.destroy();
    await server.idle();
    expect(steps.slice(2)).toEqual(["cancel queued", "clean queued", "cancel running", "clean running"]);
  });

  test("a queued request that a hook fails leaves the queue", async () => {
    const enqueued: string[] = [];
    const RCVD_REQ_BODY = ({ session }) => (session.get_req_method() === "POST" ? lsi.LSI_DENY : 0);
    server.plan({
      a: { RCVD_REQ_BODY },
      handler: { ts_enqueue_req: (session) => void enqueued.push(session.get_req_method()) },
    });
    const running = await server.start((session, tools) => session.flush() || tools.gate());
    const client = await rawClient(server, head("POST /dynamic", "Content-Length: 1"));
    await until(() => enqueued.includes("POST"));
    client.send("x");
    await client.received(/^HTTP\/1.1 403/);
    openGate(server.words());
    expect(await running.body.text()).toBe("");
  });
});
