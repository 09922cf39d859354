import { expect, onTestFinished, test } from "vitest";
import { startServer } from "../../dist/testing.js";
import { project } from "../loader/project.js";
import { threaded } from "./run.js";

async function start(config) {
  const server = await startServer(config);
  onTestFinished(() => server.close());
  return server;
}

test("each server has its own free port and its own module instances", async () => {
  const counter = `let n = 0; export default { reqhandler: { begin_process(session) {
    session.append_resp_body(session.get_req_method() + ++n); session.end_resp(); } } };`;
  const config = { modules: [project({ "c.ts": counter }).path("c.ts")], listeners: [{ port: 1 }] };
  const [one, two] = await Promise.all([start(config), start(config)]);
  const texts: string[] = [];
  for (const server of [one, one, two]) texts.push(await (await server.fetch("/", { method: "PUT" })).text());
  expect(texts).toEqual(["PUT1", "PUT2", "PUT1"]);
  await expect(one.races()).rejects.toThrow("pass race: true");
  await expect(one.fetch("count")).rejects.toMatchObject({ code: "HEDDLE_INVALID_ARGUMENT" });
  await one.close();
  await expect(one.fetch("/")).rejects.toThrow("fetch failed");
});

test("races() gives what two requests reveal, after close too", async () => {
  const { path } = project({ "r.ts": threaded('new Uint8Array(session.api.shared_buffer("b", 1))[0] = 1;') });
  const server = await start({ modules: [path("r.ts")], race: true, log: { level: "silent" } });
  await server.fetch("/");
  expect(await server.races()).toEqual([]);
  await server.fetch("/");
  expect(await server.races()).toMatchObject([{ kind: "data-race", memory: "b" }]);
  await server.close();
  expect(await server.races()).toHaveLength(1);
});
