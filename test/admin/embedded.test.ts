import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer as createHttpServer } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { createServer } from "../../dist/index.js";
import { project } from "../loader/project.js";
import { adminClient, app } from "./rig.js";

test("a mounted server has an admin listener until it closes, and counts only its own requests", async () => {
  const { path } = project({ "app.ts": app });
  const server = await createServer({
    modules: [path("app.ts")],
    vhosts: [{ contexts: [{ uri: "/ours", handler: "app" }] }],
    admin: { port: 0 },
    log: { file: path("log") },
  });
  onTestFinished(() => server.close());
  const outer = createHttpServer((req, res) => server.handler(req, res, () => res.end("theirs")));
  onTestFinished(() => void outer.close());
  await once(outer.listen(0, "127.0.0.1"), "listening");
  for (const uri of ["/theirs", "/ours"])
    await (await fetch(`http://127.0.0.1:${outer.address().port}${uri}`)).text();

  const admin = adminClient(readFileSync(path("log"), "utf8"));
  const requests = async () =>
    Object.entries(await admin.metrics()).filter(([name]) => /^requests_total/.test(name));
  await expect.poll(requests).toEqual([['requests_total{handler="app",status="200"}', 1]]);
  expect((await admin.call("GET", "/health")).status).toBe(200);
  expect((await admin.call("POST", "/api/reload")).status).toBe(501);
  expect(await admin.state()).toMatchObject({ canReload: false, workers: [{ pid: process.pid }] });

  const admins = { admin: { port: new URL(admin.origin).port }, log: { level: "silent" } };
  await expect(createServer(admins)).rejects.toMatchObject({ code: "HEDDLE_LISTEN_FAILED" });
  await server.close();
  await expect(admin.call("GET", "/health")).rejects.toMatchObject({ code: "ECONNREFUSED" });
});
