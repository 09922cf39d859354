import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import * as lsi from "../../dist/index.js";
import { serve, until } from "../support/server.js";
import { inline, KINDS, rig } from "./rig.js";

describe.each(KINDS)("with a %s handler", async (kind) => {
  const server = await rig(kind, { files: { "html/a.run": "" }, vhost: { suffixes: { run: "script" } } });

  test("the api knows its module, and lograw writes text as it is", async () => {
    const { text } = await server.run(({ api }, { json }) => {
      api.lograw("a raw %s line\n");
      json(api.get_module_name());
    });
    expect(text).toBe('"script"');
    const lines = () => readFileSync(`${server.root}/server.log`, "utf8").split("\n");
    await until(() => lines().includes("a raw %s line"));
  });

  test("a suffix handler is given its file, and no request for a missing one", async () => {
    const script = (session, { json }) => json(session.get_req_file_path());
    expect((await server.run(script, { path: "/a.run" })).json()).toBe(`${server.root}/html/a.run`);
    expect((await server.run(script, { path: "/b.run" })).status).toBe(404);
  });
});

test("parse_config is told each level and its name", async () => {
  const told = {};
  const config_parser = {
    config_keys: [{ config_key: "k" }],
    parse_config: ([{ val }], _above, level, name) => Object.assign(told, { [val]: [level, name] }),
  };
  const setting = (k) => ({ m: { params: { k } } });
  await serve({
    modules: { m: { source: inline({ config_parser }), params: { k: "server" } } },
    listeners: [{ name: "web", modules: setting("listener") }],
    vhosts: [
      { name: "site", modules: setting("vhost"), contexts: [{ uri: "/a", modules: setting("context") }] },
    ],
  });
  expect(told).toEqual({
    server: [lsi.LSI_CFG_SERVER, ""],
    listener: [lsi.LSI_CFG_LISTENER, "web"],
    vhost: [lsi.LSI_CFG_VHOST, "site"],
    context: [lsi.LSI_CFG_CONTEXT, "/a"],
  });
});
