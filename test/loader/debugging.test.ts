import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { request } from "undici";
import { expect, onTestFinished, test } from "vitest";
import { heddle, serve, until } from "../cli/run.js";
import { attach, placeOf } from "./devtools.js";
import { project } from "./project.js";

const APP = `import { defineModule } from "heddle";
interface Order {
  cents: number;
}
export default defineModule({ reqhandler: { ts_hdlr_ctx: "default", begin_process(session) {
  const order: Order = { cents: session.get_req_uri().length };
  while (session.get_req_uri() === "/spin");
  session.append_resp_body(String(order.cents));
  if (order.cents > 99) {
    session.sleep(1);
  }
} } });
`;
const LAST_APPEND = 8;
const isApp = ({ url }) => url.endsWith("/app.ts");
const config = (pool: object) =>
  JSON.stringify({ modules: ["./app.ts"], workers: 2, pools: { default: pool } });

test("a breakpoint in a threaded handler's source is hit at one address, and deadlines wait", async () => {
  const { root } = project({
    "app.ts": APP,
    "heddle.config.json": config({ runTimeout: 1000, maxRequests: 1 }),
  });
  const server = await serve(root, ["--inspect=0", "--threads", "2"]);
  const { call, event, socket, host } = await attach(server);
  await call("Runtime.enable");
  await call("Debugger.enable");
  const script = await event("Debugger.scriptParsed", isApp);
  const { lineNumber, source } = placeOf(script, LAST_APPEND);
  expect(source).toBe(APP);
  await call("Debugger.setBreakpoint", { location: { scriptId: script.scriptId, lineNumber } });
  expect(new Set(server.output.stderr.match(/ws:\S+/g)).size).toBe(1);

  // Each request has a new thread, and two are stopped at once.
  for (const paths of [["/a", "/bb"], ["/ccc"]]) {
    const answers = paths.map(server.get);
    const seen: number[] = [];
    for (const _ of paths) {
      const [{ callFrameId }] = (await event("Debugger.paused")).callFrames;
      const { result } = await call("Debugger.evaluateOnCallFrame", { callFrameId, expression: "order" });
      const properties = await call("Runtime.getProperties", {
        objectId: result.objectId,
        ownProperties: true,
      });
      seen.push(properties.result[0].value.value);
      if (paths.length === 1) {
        await call("Debugger.stepOver");
        const [{ location }] = (await event("Debugger.paused")).callFrames;
        expect(location.lineNumber).toBe(Number(lineNumber) + 1);
        await sleep(1500);
      }
      await call("Debugger.resume");
    }
    expect(seen.sort()).toEqual(paths.map((path) => path.length));
    expect(await Promise.all(answers)).toEqual(paths.map((path) => `${path.length}`));
  }
  expect((await request(`${server.url}/spin`, { reset: true })).statusCode).toBe(504);
  expect((await request(`http://${host}/json`, { headers: { host: "a.example" } })).statusCode).toBe(400);

  server.signal("SIGHUP");
  await once(socket, "close");
  await server.sees("Reloaded");
  const again = await attach(server);
  await again.call("Debugger.enable");
  await again.call("Debugger.setBreakpointByUrl", { url: script.url, lineNumber });
  const answer = server.get("/");
  await again.event("Debugger.paused");
  again.socket.close();
  expect(await answer).toBe("1");
});

test("--inspect-brk stops before the modules load, and a debugger may take each thread for itself", async () => {
  const { root } = project({ "app.ts": `console.log("top level");${APP}` });
  const run = heddle(root, ["serve", "--port=0", "--threads=1", "--inspect-brk=127.0.0.1:0", "app.ts"]);
  const { call, event } = await attach(run);
  await call("Debugger.enable");
  await call("Runtime.runIfWaitingForDebugger");
  await event("Debugger.paused");
  const before = run.count("top level");
  await call("Debugger.resume");
  await run.sees("Listening on");
  expect(run.count("top level")).toBe(before + 2);

  await call("NodeWorker.enable", { waitForDebuggerOnStart: false });
  const { sessionId } = await event("NodeWorker.attachedToWorker");
  const message = JSON.stringify({ id: 1, method: "Runtime.evaluate", params: { expression: "6 * 7" } });
  await call("NodeWorker.sendMessageToWorker", { sessionId, message });
  expect((await event("NodeWorker.receivedMessageFromWorker")).message).toContain('"value":42');
  run.signal("SIGTERM");
  expect((await run.done).code).toBe(0);
});

test("deadlines wait for a paused loop too, under Node's own --inspect", async () => {
  const { root } = project({
    "app.ts": APP.replace(
      "begin_process(session) {",
      "begin_process(session) { session.append_resp_body('-'); session.flush(); session.sleep(1600);",
    ),
    "host.mjs": `import { createServer } from ${JSON.stringify(resolve("dist/index.js"))};
      const server = await createServer({ modules: ["./app.ts"], listeners: [{ port: 0 }], pools: { default: { maxThreads: 1, runTimeout: 1000 } } });
      await server.listen();
      const response = await fetch(server.url);
      debugger;
      console.log("body", await response.text().catch(() => "cut"));
      process.exit();`,
  });
  const child = spawn(process.execPath, ["--inspect-brk=0", "host.mjs"], { cwd: root });
  onTestFinished(() => void child.kill("SIGKILL"));
  const output = { stdout: "", stderr: "" };
  for (const name in output) child[name].on("data", (text) => (output[name] += text));
  const { call, event } = await attach({ output });
  await call("Debugger.enable");
  await call("Runtime.runIfWaitingForDebugger");
  for (const ms of [0, 1400]) {
    await event("Debugger.paused");
    await sleep(ms);
    await call("Debugger.resume");
  }
  expect(await until(() => /body (.+)/.exec(output.stdout)?.[1])).toBe("-1");
});

test.each(["module", "commonjs"])("c8 counts a handler's lines in a %s package", async (type) => {
  const { root, path } = project({ "app.ts": APP, "package.json": JSON.stringify({ type }) });
  const server = await serve(root, ["app.ts", "--threads", "1"], { NODE_V8_COVERAGE: path("raw") });
  await server.get("/");
  server.signal("SIGTERM");
  await server.done;
  const args = ["report", "--temp-directory=raw", "--reporter=json", "--include=app.ts"];
  spawnSync(process.execPath, [resolve("node_modules/c8/bin/c8.js"), ...args], { cwd: root });
  const counts = JSON.parse(readFileSync(path("coverage/coverage-final.json"), "utf8"))[path("app.ts")].s;
  expect([counts[LAST_APPEND - 1] > 0, counts[LAST_APPEND + 1]]).toEqual([true, 0]);
});
