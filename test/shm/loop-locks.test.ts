import { expect, test } from "vitest";
import { head, rawClient } from "../support/raw.js";
import { moduleOf, onLoop, openGate, serveForAll, until } from "../support/server.js";

const lock = "session.api.mutex(session.get_req_query_string()).lock()";
const server = await serveForAll({
  modules: {
    plain: onLoop(`${lock}; session.end_resp();`),
    late: onLoop(`await new Promise(setImmediate); ${lock}; throw new Error("on purpose");`, {
      fields: 'init_pf(api) { api.mutex("late"); }',
    }),
    cleanup: onLoop("session.end_resp();", { handler: `on_clean_up(session) { ${lock}; }` }),
    quiet: onLoop("session.end_resp();"),
    hook: moduleOf(`serverhook: [{ index: lsi.LSI_HKPT_HTTP_AUTH, cb({ session }) {
      if (session.get_req_query_string() === "hook") ${lock};
    } }]`),
    saver: onLoop(`const { api } = session;
      const name = session.get_req_query_string();
      const words = new Int32Array(api.shared_buffer(name, 64));
      await api.mutex(name).lock_async();
      words[1] = 1;
      await Atomics.waitAsync(words, 0, 0).value;
      if (name === "careful") api.mutex(name).unlock();
      words[2] = 1;`),
  },
});

function isFree(name: string) {
  const mutex = server.engine.core.sharedApi.mutex(name);
  if (!mutex.trylock()) return false;
  mutex.unlock();
  return true;
}
const warnings = (name: string) =>
  server.logs().filter(({ msg }) => msg?.includes(`mutex "${name}" still held`));

test.each([
  ["a loop handler", "plain", "plain"],
  ["a loop handler after an await", "late", "late"],
  ["on_clean_up", "cleanup", "cleanup"],
  ["a hook", "quiet", "hook"],
])("a lock that %s leaves held is released and logged", async (_, handler, name) => {
  await server.fetch(`/${handler}?${name}`);
  await until(() => warnings(name).length === 1);
  expect(isFree(name)).toBe(true);
});

test.each([
  ["careful", 0],
  ["careless", 1],
])("a %s handler keeps its lock while it still runs, though its client has gone", async (name, count) => {
  const words = server.words(name);
  const client = await rawClient(server, head(`GET /saver?${name}`));
  await until(() => words[1]);
  await server.fetch("/quiet");
  client.socket.destroy();
  await server.idle();
  expect(isFree(name)).toBe(false);
  openGate(words);
  await until(() => words[2] && isFree(name) && warnings(name).length >= count);
  expect(warnings(name)).toHaveLength(count);
});
