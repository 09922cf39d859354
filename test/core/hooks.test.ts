import { describe, expect, test } from "vitest";
import * as lsi from "../../dist/index.js";
import { head, rawClient } from "../support/raw.js";
import { openGate, serve, until } from "../support/server.js";
import { hooksOf, inline, KINDS, rig, scripted, scriptLines, tracing } from "./rig.js";

const TO_HANDLER = ["HTTP_BEGIN", "RECV_REQ_HEADER", "URI_MAP", "HTTP_AUTH", "RCVD_REQ_BODY"];
const RESPONSE = ["RECV_RESP_HEADER", "RCVD_RESP_BODY", "SEND_RESP_HEADER"];
const REQUEST_POINTS = TO_HANDLER.slice(1);

describe.each(KINDS)("with a %s handler", async (kind) => {
  const server = await rig(kind);
  const traced = { headers: { "x-trace": "1" } };
  function trace(more = {}, others = {}) {
    const steps: string[] = [];
    const handler = { event: (_, name) => steps.push(name), on_clean_up: () => steps.push("on_clean_up") };
    server.plan({ a: tracing(steps, more), handler, ...others });
    return steps;
  }

  test.each([{}, { body: "data" }])("hooks run in order for %j", async (init) => {
    const steps = trace();
    expect(await server.run(undefined, { ...traced, ...init })).toMatchObject({
      text: "ok",
      headers: { "content-length": "2" },
    });
    expect(steps).toEqual([...TO_HANDLER, "handler", ...RESPONSE, "on_clean_up", "HTTP_END"]);
  });

  test("a flushed response sends its head before RCVD_RESP_BODY", async () => {
    const steps = trace();
    await server.run((session) => void session.flush());
    expect(steps.slice(5, 8)).toEqual(["RECV_RESP_HEADER", "SEND_RESP_HEADER", "RCVD_RESP_BODY"]);
  });

  test.each(["/static.txt", "/missing"])("%s has the same hooks without the handler's", async (path) => {
    const steps = trace();
    await server.run(undefined, { path });
    expect(steps).toEqual([...TO_HANDLER, ...RESPONSE, "HTTP_END"]);
  });

  describe.each(REQUEST_POINTS)("at %s", (point) => {
    const before = TO_HANDLER.slice(0, TO_HANDLER.indexOf(point) + 1);
    const teapot = ({ session }) => {
      session.set_status_code(418);
      return lsi.LSI_DENY;
    };
    const broken = () => {
      throw new Error("broken hook");
    };

    test.each([
      ["LSI_ERROR", () => lsi.LSI_ERROR, 403],
      ["LSI_DENY", () => lsi.LSI_DENY, 403],
      ["a promise of LSI_DENY", async () => lsi.LSI_DENY, 403],
      ["LSI_DENY with a status", teapot, 418],
      ["a throw", broken, 500],
      ["a rejection", async () => broken(), 500],
      ["a status in place of a code", () => 401, 500],
    ])("%s skips later hooks and the handler", async (_, hook, status) => {
      const steps = trace({ [point]: hook }, { b: { [point]: () => void steps.push("later") } });
      expect((await server.run(undefined, traced)).status).toBe(status);
      expect(steps).toEqual([...before, ...RESPONSE, "HTTP_END"]);
    });

    test("a hook can answer by itself", async () => {
      const answer = ({ session }) => {
        session.append_resp_body("cached");
        session.end_resp();
      };
      const steps = trace({ [point]: answer });
      expect(await server.run(undefined, traced)).toMatchObject({ status: 200, text: "cached" });
      expect(steps).toEqual([...before, ...RESPONSE, "HTTP_END"]);
    });
  });

  test("HTTP_BEGIN runs every hook and then honours a refusal", async () => {
    const steps = trace(
      { HTTP_BEGIN: () => lsi.LSI_DENY },
      { b: { HTTP_BEGIN: () => void steps.push("later") } },
    );
    expect((await server.run()).status).toBe(403);
    expect(steps).toEqual(["HTTP_BEGIN", "later", ...RESPONSE, "HTTP_END"]);
  });

  describe.each([...TO_HANDLER, ...RESPONSE])("suspended at %s", (point) => {
    function suspend() {
      const held: any = {};
      const hold = ({ session }) => {
        if (held.session) return lsi.LSI_OK;
        held.session = session;
        return lsi.LSI_SUSPEND;
      };
      held.steps = trace({ [point]: hold }, { b: { [point]: () => void held.steps.push("later") } });
      return held;
    }

    test.each([
      [0, 200],
      [-1, 403],
    ])("resume(%d) gives %d", async (code, status) => {
      const held = suspend();
      const response = server.run();
      await until(() => held.session?.is_suspended());
      expect(held.steps).not.toContain("later");
      expect(held.session.resume(code)).toBe(lsi.LSI_OK);
      expect((await response).status).toBe(status);
      if (code === 0)
        expect(held.steps.filter((step) => step === point || step === "later")).toEqual([point, "later"]);
      expect(held.session.resume(code)).toBe(lsi.LSI_ERROR);
    });

    test("a client that leaves ends the request once", async () => {
      const held = suspend();
      const client = await rawClient(server, head("GET /dynamic"));
      await until(() => held.session);
      client.socket.destroy();
      await server.idle();
      expect(held.session.resume()).toBe(lsi.LSI_ERROR);
      expect(held.steps.filter((step) => step === "HTTP_END" || step === "later")).toEqual(["HTTP_END"]);
    });
  });

  test("resume may come before its hook has returned", async () => {
    const hook = ({ session }) => {
      session.resume(lsi.LSI_DENY);
      return lsi.LSI_SUSPEND;
    };
    server.plan({ a: { HTTP_AUTH: hook } });
    expect((await server.run()).status).toBe(403);
  });

  test("one module cannot resume another's guard", async () => {
    const sessions: any = {};
    const guard = ({ session }) => {
      sessions.guard = session;
      return lsi.LSI_SUSPEND;
    };
    server.plan({
      a: { URI_MAP: ({ session }) => void Object.assign(sessions, { other: session }) },
      b: { HTTP_AUTH: guard },
    });
    const response = server.run();
    await until(() => sessions.guard);
    expect(sessions.other.resume()).toBe(lsi.LSI_ERROR);
    sessions.guard.resume(lsi.LSI_DENY);
    expect((await response).status).toBe(403);
  });

  test.each(RESPONSE)("a hook that always throws at %s gives 500", async (point) => {
    server.plan({ a: { [point]: () => JSON.parse("{") } });
    expect((await server.run()).status).toBe(500);
    await server.logged(new RegExp(`The ${point} hook failed`));
  });

  test("HTTP_END runs every hook, whatever they do", async () => {
    const ran: string[] = [];
    server.plan({
      a: { HTTP_END: () => JSON.parse("{") },
      b: { HTTP_END: () => lsi.LSI_SUSPEND },
      x: { HTTP_END: async () => void ran.push(await Promise.resolve("x")) },
      y: { HTTP_END: () => void ran.push("y") },
    });
    expect((await server.run()).text).toBe("ok");
    expect(ran).toEqual(["x", "y"]);
  });

  test("headers pass from a request hook, through the handler, to response hooks", async () => {
    const add = (value) => (param) => param.session.set_resp_header("X-Path", value, lsi.LSI_HEADEROP_APPEND);
    server.plan({ a: { URI_MAP: add("map"), RECV_RESP_HEADER: add("recv"), SEND_RESP_HEADER: add("send") } });
    const { headers } = await server.run((session, { lsi }) =>
      session.set_resp_header("x-path", "handler", lsi.LSI_HEADEROP_APPEND),
    );
    expect(headers["x-path"]).toBe("map,handler,recv,send");
  });

  test("enable_hook holds for one request, from the handler too", async () => {
    let ends = 0;
    server.plan({ handler: { HTTP_END: () => void ends++ } });
    const { json } = await server.run((session, { lsi, json }) => {
      const flag = () => session.get_hook_flag(lsi.LSI_HKPT_HTTP_END);
      const enable = (point) => session.enable_hook(true, [point]);
      json([flag(), enable(lsi.LSI_HKPT_HTTP_END), flag(), enable(lsi.LSI_HKPT_URI_MAP)]);
    });
    expect(json()).toEqual([0, lsi.LSI_OK, lsi.LSI_FLAG_ENABLED, lsi.LSI_ERROR]);
    await server.run();
    expect(ends).toBe(1);
  });

  test("enable_hook turns a later hook off", async () => {
    const steps = trace({ URI_MAP: ({ session }) => session.enable_hook(false, [lsi.LSI_HKPT_HTTP_AUTH]) });
    await server.run();
    expect(steps.slice(2, 4)).toEqual(["URI_MAP", "RCVD_REQ_BODY"]);
  });

  test.each([
    ["reading", "POST", ["Content-Length: 100"], (_, tools) => tools.body()],
    ["working", "GET", [], (_, tools) => tools.gate()],
    [
      "writing",
      "GET",
      [],
      async (session, { pause }) => {
        while (session.append_resp_body(new Uint8Array(100_000)) > 0) await pause();
      },
    ],
  ])("a client that leaves a handler %s gets one clean-up and one end", async (_, method, lines, script) => {
    const steps = trace();
    const client = await rawClient(
      server,
      head(`${method} /dynamic`, "X-Trace: 1", ...lines, ...scriptLines(script)),
    );
    await until(() => steps.includes("handler"));
    client.socket.resetAndDestroy();
    await server.idle();
    expect(steps.slice(steps.indexOf("on_clean_up"))).toEqual(["on_clean_up", "HTTP_END"]);
  });

  test("no body is asked of a client that is not let in", async () => {
    const steps = trace({ HTTP_AUTH: () => lsi.LSI_DENY });
    const client = await rawClient(
      server,
      head("POST /dynamic", "Content-Length: 5", "Expect: 100-continue"),
    );
    expect(await client.received(/\r\n\r\n/)).toMatch(/^HTTP\/1.1 403/);
    expect(steps).not.toContain("RCVD_REQ_BODY");
    client.socket.destroy();
  });

  test("events run on the loop, in order with the handler's output", async () => {
    server.plan({ handler: { event: (session, arg) => session.append_resp_body(`<${arg.n}>`) } });
    const { text } = await server.run(async (session, tools) => {
      session.append_resp_body("first");
      session.create_event("run", { n: 1 });
      session.create_event("run", { n: 2 });
      await new Promise(setImmediate);
      session.append_resp_body(`last ${session.cancel_event(12345) === tools.lsi.LSI_ERROR}`);
    });
    expect(text).toBe("first<1><2>last true");
  });

  test("an event can be cancelled until it runs, and one that is left runs before the clean-up", async () => {
    const steps: unknown[] = [];
    const event = (session, arg) => {
      if (arg === "first") steps.push(session.cancel_event(session.create_event("run", "cancelled")));
      steps.push(arg);
    };
    server.plan({ handler: { event, on_clean_up: () => steps.push("on_clean_up") } });
    await server.run((session) => void session.create_event("run", "first"));
    expect(steps).toEqual([lsi.LSI_OK, "first", "on_clean_up"]);
  });

  test("an event that throws fails its request, and an unknown one is refused", async () => {
    server.plan({ handler: { event: () => JSON.parse("{") } });
    const throwing = (session, tools) => session.create_event("run") && tools.gate();
    expect((await server.run(throwing)).status).toBe(500);
    expect((await server.run((session) => session.create_event("rnu"))).status).toBe(500);
    await server.logged(/one of the module's events \(run\)/);
  });

  test("a file goes out at once, as it does with no hooks", async () => {
    server.plan({ a: { SEND_RESP_HEADER() {} } });
    const script = (session, tools) => session.send_file(tools.arg) || tools.gate();
    const client = await rawClient(
      server,
      head("GET /dynamic", ...scriptLines(script, `${server.root}/html/static.txt`)),
    );
    await client.received(/static text/);
    openGate(server.words());
    await client.received(/\r\n0\r\n\r\n$/);
  });
});

test("the lower priority runs first, ties go by the order of modules, and the configuration overrides", async () => {
  const order: string[] = [];
  const at = (name, priority?) =>
    inline({ serverhook: hooksOf({ HTTP_AUTH: () => void order.push(name) }, { priority }) });
  const server = await serve({
    modules: {
      last: at("last", lsi.LSI_HOOK_LAST),
      tie1: at("tie1"),
      tie2: at("tie2", lsi.LSI_HOOK_NORMAL),
      moved: { source: at("moved", lsi.LSI_HOOK_LAST), priority: { HTTP_AUTH: 5 } },
      first: at("first", lsi.LSI_HOOK_FIRST),
    },
  });
  await server.fetch("/");
  expect(order).toEqual(["first", "moved", "tie1", "tie2", "last"]);
});

test.each(KINDS)(
  "on a kept connection the L4 pair fires once around the requests of a %s handler",
  async (kind) => {
    const steps: string[] = [];
    const names = ["L4_BEGINSESSION", "HTTP_BEGIN", "HTTP_END", "L4_ENDSESSION"];
    const serverhook = hooksOf(Object.fromEntries(names.map((name) => [name, () => void steps.push(name)])));
    const server = await serve({
      threads: 1,
      modules: { trace: inline({ serverhook }), script: scripted(kind) },
    });
    const client = await rawClient(server, head("GET /"));
    await client.received(/ok$/);
    client.send(head("GET /", "Connection: close"));
    await until(() => steps.includes("L4_ENDSESSION"));
    expect(steps).toEqual([names[0], names[1], names[2], names[1], names[2], names[3]]);
  },
);

test.each([
  ["denies", () => lsi.LSI_DENY, /^$/],
  ["throws", () => JSON.parse("{"), /^$/],
  ["denies later", async () => lsi.LSI_DENY, /^$/],
  ["suspends", ({ session }) => setImmediate(() => session.resume()) && lsi.LSI_SUSPEND, /^HTTP\/1.1 404/],
])("a connection whose L4_BEGINSESSION hook %s ends once", async (_, L4_BEGINSESSION, answer) => {
  const ends: string[] = [];
  const L4_ENDSESSION = ({ session }) => void ends.push(session.get_client_ip());
  const server = await serve({
    modules: { l4: inline({ serverhook: hooksOf({ L4_BEGINSESSION, L4_ENDSESSION }) }) },
  });
  const client = await rawClient(server, head("GET /", "Connection: close"));
  expect(await client.closed()).toMatch(answer);
  await server.close();
  expect(ends).toEqual(["127.0.0.1"]);
});

test("a worker's life: parse_config, init_pf, WORKER_INIT, and at the close the rest", async () => {
  const steps: string[] = [];
  const note = (name) => () => void steps.push(name);
  const source = inline({
    config_parser: {
      config_keys: [{ config_key: "k" }],
      parse_config: () => steps.push("parse_config"),
      free_config: note("free_config"),
    },
    init_pf(api) {
      steps.push(`init_pf ${api.get_config()}`);
      api.register_thread_cleanup(note("cleanup"));
    },
    serverhook: hooksOf({ WORKER_INIT: note("WORKER_INIT"), WORKER_ATEXIT: note("WORKER_ATEXIT") }),
  });
  await (await serve({ modules: { life: { source, params: { k: 1 } } } })).close();
  expect(steps).toEqual([
    "parse_config",
    "init_pf 1",
    "WORKER_INIT",
    "WORKER_ATEXIT",
    "cleanup",
    "free_config",
  ]);
});

test("a connection that is never resumed at L4_BEGINSESSION ends once", async () => {
  let ends = 0;
  const serverhook = hooksOf({ L4_BEGINSESSION: () => lsi.LSI_SUSPEND, L4_ENDSESSION: () => void ends++ });
  const server = await serve({ modules: { l4: inline({ serverhook }) }, limits: { clientTimeout: 200 } });
  (await rawClient(server, head("GET /"))).socket.destroy();
  await until(() => ends > 0);
  await server.close();
  expect(ends).toBe(1);
});
