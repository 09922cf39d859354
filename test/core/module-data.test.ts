import { writeFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { ModuleDataCache } from "../../dist/core/modules/module-data.js";
import * as lsi from "../../dist/index.js";
import { head, rawClient } from "../support/raw.js";
import { serve, until } from "../support/server.js";
import { hooksOf, inline, KINDS, scripted, scriptHeaders, scriptLines } from "./rig.js";

const LEVELS = {
  HTTP: lsi.LSI_DATA_HTTP,
  L4: lsi.LSI_DATA_L4,
  IP: lsi.LSI_DATA_IP,
  VHOST: lsi.LSI_DATA_VHOST,
  FILE: lsi.LSI_DATA_FILE,
};

describe.each(KINDS)("with a %s handler", (kind) => {
  test("each level lasts as long as its owner, and every value is released once", async () => {
    const released: string[] = [];
    const init_pf = (api) => {
      for (const [name, level] of Object.entries(LEVELS))
        api.init_module_data(({ count }) => released.push(name + count), level);
    };
    const server = await serve({
      threads: 1,
      files: { file: "" },
      modules: { script: scripted(kind, { init_pf }) },
    });
    const count = (session, { arg, json }) => {
      session.init_file_type_mdata(arg.path);
      const counts = arg.levels.map((level) => (session.get_module_data(level)?.count ?? 0) + 1);
      for (const [i, level] of arg.levels.entries()) session.set_module_data(level, { count: counts[i] });
      json(counts);
    };
    const request = head(
      "GET /",
      ...scriptLines(count, { path: `${server.root}/file`, levels: Object.values(LEVELS) }),
    );
    const first = await rawClient(server, request);
    await first.received(/\[1,1,1,1,1]$/);
    await until(() => `${released}` === "HTTP1");
    first.send(request);
    await first.received(/\[1,2,2,2,2]$/);
    first.socket.destroy();
    await until(() => released.includes("L42"));
    writeFileSync(`${server.root}/file`, "changed");
    await (await rawClient(server, request)).received(/\[1,1,3,3,1]$/);
    await server.close();
    expect(released.sort().join(" ")).toBe(
      "FILE1 FILE1 FILE2 HTTP1 HTTP1 HTTP1 IP1 IP2 IP3 L41 L41 L42 VHOST1 VHOST2 VHOST3",
    );
  });

  test("data and variables pass between hooks and the handler", async () => {
    const steps: unknown[] = [];
    const other = inline({
      init_pf: (api) =>
        api.register_env_handler("MODE", ({ session, ptr1, len1 }) =>
          session.set_resp_header("X-Mode", `${ptr1} ${len1}`),
        ),
      serverhook: hooksOf({
        URI_MAP: ({ session }) =>
          session.set_req_env("USER", "ann") ?? session.set_module_data(lsi.LSI_DATA_HTTP, "the other's"),
        HTTP_END: ({ session }) => void steps.push(["USER", "MODE"].map((name) => session.get_req_env(name))),
      }),
    });
    const onLoop = {
      init_pf: (api) =>
        api.init_module_data(
          (value) => steps.push(`released ${value.name}`) && JSON.parse("{"),
          lsi.LSI_DATA_HTTP,
        ),
      ts_enqueue_req: (session) => void session.set_module_data(lsi.LSI_DATA_L4, () => "no clone"),
      on_clean_up: (session) => steps.push(session.get_module_data(lsi.LSI_DATA_HTTP)),
    };
    const server = await serve({ threads: 1, modules: { other, script: scripted(kind, onLoop) } });
    const script = (session, { lsi, json }) => {
      const found = [session.get_req_env("USER"), session.get_module_data(lsi.LSI_DATA_HTTP)];
      session.set_req_env("USER", undefined);
      session.set_req_env("MODE", "fast");
      session.set_module_data(lsi.LSI_DATA_HTTP, { name: "freed" });
      session.free_module_data(lsi.LSI_DATA_HTTP);
      session.set_module_data(lsi.LSI_DATA_HTTP, { name: "kept", map: new Map([[1, 2]]) });
      found.push(
        session.set_module_data(lsi.LSI_DATA_FILE, 1),
        session.init_file_type_mdata("/no/such/file"),
      );
      session.set_resp_header("X-After", session.get_resp_header("x-mode"));
      json(found);
    };
    const { json, headers } = await server.fetch("/", { headers: scriptHeaders(script) });
    await server.idle();
    expect(json()).toEqual(["ann", null, lsi.LSI_ERROR, lsi.LSI_ERROR]);
    expect(headers).toMatchObject({ "x-mode": "fast 4", "x-after": "fast 4" });
    expect(steps).toEqual([
      "released freed",
      { name: "kept", map: new Map([[1, 2]]) },
      [undefined, "fast"],
      "released kept",
    ]);
    await server.logged(/Releasing module data failed/);
  });
});

test("a thread shares a SharedArrayBuffer inside data, and is told of a value that cannot cross", async () => {
  const shared = new Int32Array(new SharedArrayBuffer(4));
  const ts_enqueue_req = (session) =>
    session.set_module_data(lsi.LSI_DATA_HTTP, { shared }) ||
    session.set_module_data(lsi.LSI_DATA_L4, { run() {} });
  const server = await serve({ threads: 1, modules: { script: scripted("thread", { ts_enqueue_req }) } });
  const script = (session, { lsi }) => {
    Atomics.store(session.get_module_data(lsi.LSI_DATA_HTTP).shared, 0, 7);
    for (const call of [
      () => session.get_module_data(lsi.LSI_DATA_L4),
      () => session.set_module_data(lsi.LSI_DATA_L4, { go() {} }),
    ]) {
      try {
        call();
      } catch (error: any) {
        session.append_resp_body(`${error.code} ${error.message}\n`);
      }
    }
  };
  const { text } = await server.fetch("/", { headers: scriptHeaders(script) });
  expect(text).toMatch(/^HEDDLE_NOT_CLONEABLE Module data.*run.*\nHEDDLE_NOT_CLONEABLE Module data.*go/);
  expect(shared[0]).toBe(7);
});

describe("the cache of IP and FILE data", () => {
  function cacheOf(limits) {
    const released: string[] = [];
    const module: any = { releasers: [(value) => released.push(value)] };
    const cache = new ModuleDataCache({ notifyModule: (_module, _where, call) => call() } as any, 0, limits);
    const hold = (key) => {
      const data = cache.hold(key);
      data.set(module, key);
      return data;
    };
    return { cache, released, hold };
  }

  test("drops the least recently used past its size", () => {
    const { cache, released, hold } = cacheOf({ max: 2, ttl: 60_000 });
    for (const key of "abac") hold(key).letGo();
    expect(released).toEqual(["b"]);
    cache.clear();
    expect(released.sort()).toEqual(["a", "b", "c"]);
  });

  test("drops what is not used, unless a session holds it, and then still gives the same data", async () => {
    const { released, hold } = cacheOf({ max: 9, ttl: 10 });
    const held = hold("held");
    hold("idle").letGo();
    await until(() => released.length > 0);
    expect(hold("held")).toBe(held);
    expect(released).toEqual(["idle"]);
    held.letGo();
    held.letGo();
    await until(() => `${released}` === "idle,held");
  });
});

test("timers fire once or repeat, survive a throw, and stop when removed or closed", async () => {
  const fired: string[] = [];
  const ids: any = {};
  const init_pf = (api) => {
    ids.api = api;
    ids.once = api.set_timer(1, false, () => fired.push("once"));
    api.set_timer(1, true, () => fired.push("repeat") && JSON.parse("{"));
    api.set_timer(Infinity, false, () => fired.push("never"));
    api.remove_timer(api.set_timer(0, false, () => fired.push("removed")));
  };
  const failing = inline({
    init_pf: (api) => api.set_timer(0, true, () => fired.push("failed")) && lsi.LSI_ERROR,
  });
  const server = await serve({ modules: { timers: inline({ init_pf }), failing } });
  await until(() => fired.length > 3);
  expect(fired.filter((name) => name !== "repeat")).toEqual(["once"]);
  expect(ids.api.remove_timer(ids.once)).toBe(lsi.LSI_ERROR);
  await server.close();
  expect([server.engine.core.timers.size, ids.api.set_timer(0, false, () => {})]).toEqual([0, lsi.LSI_ERROR]);
});
