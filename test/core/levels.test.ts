import { describe, expect, test } from "vitest";
import * as lsi from "../../dist/index.js";
import { rawClient } from "../support/raw.js";
import { moduleOf, onLoop, serve, serveForAll, threaded } from "../support/server.js";
import { hooksOf, inline, KINDS, scripted } from "./rig.js";

const handlerOf = (kind, body, options = {}) =>
  kind === "thread" ? threaded(body, options) : onLoop(`${body}; session.end_resp();`, options);
const get = async (url, host = "localhost", path = "/") => {
  const client = await rawClient(
    { port: Number(new URL(url).port) },
    `GET ${path} HTTP/1.0\r\nHost: ${host}\r\n\r\n`,
  );
  const [top, body] = (await client.closed()).split("\r\n\r\n");
  return top.includes(" 200 ") ? body : Number(top.split(" ")[1]);
};

describe("routing", async () => {
  const where = onLoop(
    `session.append_resp_body(session.get_req_vhost() + " " + session.get_mapped_context_uri()); session.end_resp();`,
  );
  const contexts = [{ uri: "/api", handler: "where", contexts: [{ uri: "v1" }] }, { uri: "/api/v1/deep" }];
  const server = await serveForAll({
    modules: { where },
    listeners: [{ name: "all" }, { name: "few", vhosts: ["exact"] }],
    vhosts: [
      { name: "any", contexts },
      { name: "wild", hosts: ["*.example.test"], contexts },
      { name: "longer", hosts: ["*.eu.example.test"], contexts },
      { name: "exact", hosts: ["www.eu.example.test"], contexts },
    ],
  });

  test.each([
    ["WWW.eu.example.test.:80", "exact"],
    ["shop.eu.example.test", "longer"],
    ["a.b.example.test", "wild"],
    ["example.test", "any"],
    ["badexample.test", "any"],
    ["[::1]:80", "any"],
  ])("the host %s is served by %s", async (host, name) => {
    expect(await get(server.url, host, "/api")).toBe(`${name} /api`);
  });

  test("a listener serves only its own virtual hosts", async () => {
    const url = server.engine.urls[1];
    expect([await get(url, "www.eu.example.test", "/api"), await get(url, "other.test", "/api")]).toEqual([
      "exact /api",
      404,
    ]);
  });

  test.each([
    ["/api/", "any /api"],
    ["/api/v10", "any /api"],
    ["/api/v1/x", "any /api/v1"],
    ["/api/v1/deep/x", "any /api/v1/deep"],
    ["/apis", 404],
    ["/API", 404],
  ])("%s gives %s", async (path, answer) => {
    expect(await get(server.url, "localhost", path)).toBe(answer);
  });
});

describe.each(KINDS)("with a %s handler", (kind) => {
  test("the first module to register handles the request, and HTTP_AUTH always runs", async () => {
    const steps: string[] = [];
    const registering = (name) =>
      handlerOf(
        kind,
        `session.append_resp_body("${name} " + session.get_req_var_by_id(lsi.LSI_VAR_PATH_INFO) + " " + session.get_req_env("results"))`,
        {
          fields: `serverhook: ["RECV_REQ_HEADER", "URI_MAP", "HTTP_AUTH"].map((point) => ({ index: lsi["LSI_HKPT_" + point], cb({ session }) {
          if (session.get_req_query_string() !== point) return;
          const before = session.is_req_handler_registered();
          session.set_req_env("results", (session.get_req_env("results") ?? "") + [before, session.register_req_handler(2), ""]);
        } }))`,
        },
      );
    const trace = inline({
      serverhook: hooksOf({
        URI_MAP: () => void steps.push("map"),
        HTTP_AUTH: () => void steps.push("auth"),
      }),
    });
    const server = await serve({
      threads: 1,
      modules: { one: registering("one"), two: registering("two"), trace },
      vhosts: [{ contexts: [{ uri: "/a", handler: "two" }] }],
    });
    expect((await server.fetch("/b/c?RECV_REQ_HEADER")).text).toBe("one /c false,0,true,-1,");
    expect(steps.splice(0)).toEqual(["auth"]);
    expect((await server.fetch("/a/c?URI_MAP")).text).toBe("one /c false,0,true,-1,");
    expect(steps).toEqual(["map", "auth"]);
    expect((await server.fetch("/a/c?HTTP_AUTH")).text).toBe("two /c true,-1,true,-1,");
  });

  test("parse_config inherits level by level, and get_config follows the request", async () => {
    const fields = `
      config_parser: {
        config_keys: [{ config_key: "k" }],
        parse_config: (params, above, level, name) => ({ path: [...(above?.path ?? []), [level, name, ...params.map(({ val }) => val)].join(":")] }),
      },
      serverhook: [
        { index: lsi.LSI_HKPT_L4_BEGINSESSION, cb: ({ session }) => session.set_module_data(lsi.LSI_DATA_L4, session.get_config()) },
        { index: lsi.LSI_HKPT_RECV_REQ_HEADER, cb: ({ session }) => session.set_module_data(lsi.LSI_DATA_HTTP, session.get_config()) },
      ]`;
    const body = `const configs = [session.api.get_config(), session.get_module_data(lsi.LSI_DATA_L4), session.get_module_data(lsi.LSI_DATA_HTTP), session.get_config()];
      session.append_resp_body(JSON.stringify(configs.map(({ path }) => path.join(" "))))`;
    const set = (k) => ({ m: { params: { k } } });
    const server = await serve({
      threads: 1,
      modules: { m: { source: handlerOf(kind, body, { fields }), params: "k s" } },
      listeners: [{ name: "web", modules: set("l") }],
      vhosts: [
        {
          name: "site",
          modules: set("v"),
          contexts: [
            {
              uri: "/a",
              handler: "m",
              modules: set(["c", "d"]),
              contexts: [{ uri: "bare" }, { uri: "bare/b", modules: set("n") }],
            },
          ],
        },
      ],
    });
    const outer = ["1::s", "1::s 2:web:l", "1::s 4:site:v"];
    expect((await server.fetch("/a/bare")).json()).toEqual([...outer, "1::s 4:site:v 8:/a:c:d"]);
    expect((await server.fetch("/a/bare/b")).json()).toEqual([
      ...outer,
      "1::s 4:site:v 8:/a:c:d 8:/a/bare/b:n",
    ]);
  });

  test("a module that is off still serves as a handler", async () => {
    const fields = "serverhook: [{ index: lsi.LSI_HKPT_HTTP_AUTH, cb: () => lsi.LSI_DENY }]";
    const server = await serve({
      threads: 1,
      modules: {
        m: { source: handlerOf(kind, 'session.append_resp_body("ok")', { fields }), enabled: false },
      },
    });
    expect((await server.fetch("/")).text).toBe("ok");
  });

  test("a handler whose init_pf fails answers 503", async () => {
    const server = await serve({
      modules: { m: handlerOf(kind, "", { fields: "init_pf: () => lsi.LSI_ERROR" }) },
    });
    expect((await server.fetch("/")).status).toBe(503);
    await server.logged(/Module m is disabled: its init_pf returned -1/);
  });
});

test("a module runs wherever a listener, virtual host or context switches it on", async () => {
  const steps: string[] = [];
  const points = ["L4_BEGINSESSION", "RECV_REQ_HEADER", "URI_MAP", "HTTP_END"];
  const source = inline({
    serverhook: hooksOf(Object.fromEntries(points.map((point) => [point, () => void steps.push(point)]))),
  });
  const [on, off] = [true, false].map((enabled) => ({ m: { enabled } }));
  const server = await serve({
    modules: { m: { source, enabled: false } },
    listeners: [{}, { modules: on }],
    vhosts: [
      { name: "on", hosts: ["on"], modules: on, contexts: [{ uri: "/off", modules: off }] },
      { name: "off", contexts: [{ uri: "/on", modules: on, contexts: [{ uri: "inner" }] }] },
    ],
  });
  const hooksOfRequest = async (listener, host, path) => {
    await get(server.engine.urls[listener], host, path);
    await server.idle();
    return steps.splice(0);
  };
  expect(await hooksOfRequest(0, "off", "/")).toEqual([]);
  expect(await hooksOfRequest(1, "off", "/")).toEqual(points);
  expect(await hooksOfRequest(0, "on", "/")).toEqual(points.slice(1));
  expect(await hooksOfRequest(0, "on", "/off")).toEqual(["RECV_REQ_HEADER"]);
  expect(await hooksOfRequest(0, "off", "/on/inner")).toEqual(points.slice(1));
});

test("free_config gets each result once, the innermost first", async () => {
  const freed: string[] = [];
  const config_parser = {
    config_keys: [{ config_key: "k" }],
    parse_config: ([{ val }], above) => (val === "same" ? above : val),
    free_config: (config) => freed.push(config),
  };
  const contexts = [
    { uri: "/a", modules: { m: { params: { k: "context" } } } },
    { uri: "/b", modules: { m: { params: { k: "same" } } } },
    { uri: "/c" },
  ];
  const server = await serve({
    modules: { m: { source: inline({ config_parser }), params: { k: "server" } } },
    vhosts: [{ contexts }],
  });
  await server.close();
  expect(freed).toEqual(["context", "server"]);
});

test.each([
  [{ raelm: "x" }, /params\.raelm: module m has no such parameter.*"realm"/],
  [{ wide: "x" }, /params\.wide: module m takes this only at the server or virtual host level/],
  [{ realm: "bad" }, /params: module m refused these: no good/],
])("the parameters %j of a context stop the start", async (params, message) => {
  const m = moduleOf(`config_parser: {
    config_keys: [{ config_key: "realm" }, { config_key: "wide", level: lsi.LSI_CFG_SERVER | lsi.LSI_CFG_VHOST }],
    parse_config() { throw new Error("no good"); } }`);
  await expect(
    serve({ modules: { m }, vhosts: [{ contexts: [{ uri: "/a", modules: { m: { params } } }] }] }),
  ).rejects.toThrow(message);
});

test.each([
  ["HTTP_AUTH", [503, 200]],
  ["RCVD_REQ_BODY", [503, 200]],
  ["RECV_REQ_HEADER", [503, 503]],
  ["SEND_RESP_HEADER", [200, 200]],
])("a module with a %s hook that fails to start gives %j where it is on and off", async (point, statuses) => {
  const guard = inline({
    init_pf: async () => JSON.parse("{"),
    serverhook: hooksOf({ [point]: () => lsi.LSI_DENY }),
  });
  const contexts = [
    { uri: "/", handler: "script" },
    { uri: "/open", modules: { guard: { enabled: false } } },
  ];
  const server = await serve({ modules: { guard, script: scripted("loop") }, vhosts: [{ contexts }] });
  expect([(await server.fetch("/")).status, (await server.fetch("/open")).status]).toEqual(statuses);
  await server.logged(/Module guard is disabled: its init_pf failed/);
});

test("a listener whose L4 guard fails to start answers 503", async () => {
  const guard = inline({
    init_pf: () => lsi.LSI_ERROR,
    serverhook: hooksOf({ L4_BEGINSESSION: () => lsi.LSI_DENY }),
  });
  const server = await serve({
    modules: { guard, script: scripted("loop") },
    listeners: [{}, { modules: { guard: { enabled: false } } }],
  });
  expect([await get(server.engine.urls[0]), await get(server.engine.urls[1])]).toEqual([503, "ok"]);
});
