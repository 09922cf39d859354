import { describe, expect, test } from "vitest";
import { moduleOf, onLoop, serve, serveForAll, threaded } from "../support/server.js";

const hooking = (point, more = "") =>
  moduleOf(`serverhook: [{ index: lsi.LSI_HKPT_${point}, cb() {}, ${more} }]`);
const handler = onLoop("session.end_resp()");
const off = { m: { enabled: false } };
const on = { m: { enabled: true } };
const parser = `config_parser: { config_keys: [{ config_key: "k" }], parse_config: () => 1 }`;

async function warningsOf(options) {
  const server = await serve({ files: { "html/a": "" }, ...options });
  server.engine.log.info("started");
  await server.logged(/started/);
  return server.logs().flatMap(({ level, msg }) => (level === "warn" ? [msg] : []));
}

test.each([
  [
    /^modules.m.priority.URI_MAP has no effect/,
    { modules: { m: { source: hooking("HTTP_AUTH"), priority: { URI_MAP: 1 } } } },
  ],
  [/^modules.m.enabled has no effect.*still serves/, { modules: { m: { source: handler, enabled: false } } }],
  [
    /WORKER_INIT hook never runs/,
    { modules: { m: { source: hooking("WORKER_INIT"), enabled: false } }, vhosts: [{ modules: on }] },
  ],
  [
    /^listeners\[0\].modules.m.enabled has no effect/,
    { modules: { m: hooking("HTTP_AUTH") }, listeners: [{ modules: off }] },
  ],
  [
    /^listeners\[0\].modules.m.params have no effect/,
    {
      modules: { m: onLoop("", { fields: parser }) },
      listeners: [{ modules: { m: { params: { k: 1 } } } }],
    },
  ],
  [
    /^vhosts\[0\].modules.m.enabled has no effect on .*L4_BEGINSESSION/,
    { modules: { m: { source: hooking("L4_BEGINSESSION"), enabled: false } }, vhosts: [{ modules: on }] },
  ],
  [
    /contexts\[0\].modules.m.enabled has no effect on .*RECV_REQ_HEADER/,
    { modules: { m: hooking("RECV_REQ_HEADER") }, vhosts: [{ contexts: [{ uri: "/a", modules: off }] }] },
  ],
  [
    /^vhosts\[0\].suffixes have no effect/,
    {
      modules: { m: handler },
      vhosts: [{ docRoot: "html", suffixes: { x: "m" }, contexts: [{ uri: "/", handler: "m" }] }],
    },
  ],
  [/^vhosts\[0\].indexFiles have no effect/, { vhosts: [{ indexFiles: ["home.html"] }] }],
  [
    /^vhosts\[0\].errorPages.404 has no effect/,
    { vhosts: [{ docRoot: "html", errorPages: { 404: "/gone.html" } }] },
  ],
  [
    /^vhosts\[1\] has no effect/,
    { listeners: [{ vhosts: ["a"] }], vhosts: [{ name: "a" }, { name: "b", hosts: ["b"] }] },
  ],
  [/^pools.spare has no effect/, { pools: { spare: {} } }],
  [
    /RECV_REQ_BODY hook never runs: its flag/,
    { modules: { m: hooking("RECV_REQ_BODY", "flag: lsi.LSI_HOOK_FLAG_TRANSFORM") } },
  ],
  [/DECOMPRESS_REQUIRED has no effect/, { modules: { m: hooking("RECV_REQ_BODY", "flag: 10") } }],
  [/thread_init never runs/, { modules: { m: onLoop("", { fields: "thread_init() {}" }) } }],
  [/m\.ts:4 uses LSI_DENNY.*Did you mean LSI_DENY\?/, { modules: { m: onLoop("return lsi.LSI_DENNY") } }],
  [/uses LSI_Forbid,/, { modules: { m: onLoop('return lsi["LSI_Forbid"]') } }],
  [
    /helper\.ts:2 uses LSI_NO,/,
    {
      files: { "helper.ts": 'import * as lsi from "heddle";\nexport const { LSI_NO } = lsi;' },
      modules: { m: moduleOf("", 'import "./helper.ts";') },
    },
  ],
])("the start warns: %s", async (pattern, options) => {
  expect(await warningsOf(options)).toEqual([expect.stringMatching(pattern)]);
});

test("names in comments and strings, in the environment or of the module's own get no warning", async () => {
  const top = `// LSI_A\n/* LSI_B */ const LSI_MINE = "LSI_C", own = { LSI_KEY: 1 };`;
  const m = onLoop("return LSI_MINE && own.LSI_KEY && process.env.LSI_HOME && lsi.LSI_RET_OK", { top });
  expect(await warningsOf({ modules: { m } })).toEqual([]);
});

test("a loop handler that never ends its response is told of both cures", async () => {
  const server = await serve({ modules: { m: onLoop('session.append_resp_body("hello")') } });
  server.fetch("/").catch(() => {});
  await server.logged(/end_resp\(\).*ts_hdlr_ctx/);
  for (const connection of server.engine.traffic.connections) connection.destroy();
});

describe.each([onLoop, threaded])("a handler that returns what it has appended", async (kind) => {
  const m = kind('return session.append_resp_body("x".repeat(Number(session.get_req_query_string())))');
  const server = await serveForAll({ threads: 1, modules: { m } });

  test.each([
    [5, 500, /but got 5.*count of bytes, not a status/],
    [404, 404, /returned 404.*count of bytes, not a status/],
  ])("%d bytes, gets %d and is told why", async (size, status, message) => {
    expect((await server.fetch(`/?${size}`)).status).toBe(status);
    await server.logged(message);
  });
});
