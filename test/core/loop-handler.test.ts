import { expect, test } from "vitest";
import * as lsi from "../../dist/index.js";
import { serve, until } from "../support/server.js";
import { inline } from "./rig.js";

const serveHandler = (reqhandler) => serve({ threads: 1, modules: { m: inline({ reqhandler }) } });

test("set_handler_write_state stops and restarts the calls to on_write_resp", async () => {
  let calls = 0;
  let paused: lsi.LoopSession | undefined;
  const server = await serveHandler({
    begin_process(session) {
      if (session.get_req_uri() === "/other") session.end_resp();
    },
    on_write_resp(session) {
      session.append_resp_body(`${++calls}`);
      if (calls > 1) return lsi.LSI_RSP_DONE;
      session.set_handler_write_state(false);
      paused = session;
      return lsi.LSI_RSP_MORE;
    },
  });
  const response = server.fetch("/");
  await until(() => paused);
  // A whole other request takes several turns of the loop, each of which would bring a call.
  await server.fetch("/other");
  expect(calls).toBe(1);
  paused?.set_handler_write_state(true);
  expect((await response).text).toBe("12");
});

test.each([
  ["LSI_RSP_ERROR", lsi.LSI_RSP_ERROR],
  ["nothing", undefined],
])("an on_write_resp that returns %s gives 500 and one clean-up", async (_, result) => {
  let cleanUps = 0;
  const server = await serveHandler({
    begin_process() {},
    on_write_resp: () => result,
    on_clean_up: () => cleanUps++,
  });
  expect((await server.fetch("/")).status).toBe(500);
  await server.idle();
  expect(cleanUps).toBe(1);
});
