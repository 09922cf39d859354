import { execFile } from "node:child_process";
import { mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { threaded } from "../support/server.js";

const repository = fileURLToPath(new URL("../..", import.meta.url));

/** Runs a user's program, which must end by itself. */
async function run(name, program, nodeOptions = []) {
  const root = mkdtempSync(join(tmpdir(), "heddle-app-"));
  onTestFinished(() => rmSync(root, { recursive: true, force: true }));
  for (const folder of ["node_modules", "tmp"]) mkdirSync(join(root, folder));
  symlinkSync(repository, join(root, "node_modules/heddle"));
  symlinkSync(join(repository, "node_modules/express"), join(root, "node_modules/express"));
  const relay = `const url = session.get_req_header("x-relay");
    session.append_resp_body(url ? session.fetch(url).text() : "from a thread");`;
  const fields = `thread_init() { setInterval(() => {}, 1000); }, init_pf(api) { api.set_timer(1000, true, () => {}); }`;
  writeFileSync(join(root, "relay.ts"), threaded(relay, { fields }));
  writeFileSync(join(root, name), program);
  const options = { cwd: root, timeout: 45_000, env: { ...process.env, TMPDIR: join(root, "tmp") } };
  const args = nodeOptions.length > 0 ? [...nodeOptions, program] : [name];
  const { stdout, stderr } = await promisify(execFile)(process.execPath, args, options);
  expect(readdirSync(join(root, "tmp"))).toEqual([]);
  return stdout + stderr;
}

const CONFIG =
  '{ modules: ["./relay.ts"], listeners: [{ port: 0 }], pools: { default: { minThreads: 2 } }, log: { level: "warn" } }';

test("a program installs no handlers on its process, and exits after close", async () => {
  const program = `import { createServer } from "heddle";
    const handlers = () => process.eventNames().filter((name) => /^(SIG|uncaught|unhandled)/.test(String(name)));
    const server = await createServer(${CONFIG});
    await server.listen();
    const response = await fetch(server.url, { headers: { "x-relay": server.url } });
    console.log(await response.text(), handlers(), server.stats().requests);
    await server.close();`;
  expect(await run("app.mjs", program)).toBe("from a thread [] 2\n");
});

test("a CommonJS application mounts it in Express, and exits after close", async () => {
  const program = `const { createServer } = require("heddle");
    createServer(${CONFIG}).then((server) => {
      const listener = require("express")().use("/slow", server.handler).listen(0, "127.0.0.1", async () => {
        console.log(await (await fetch("http://127.0.0.1:" + listener.address().port + "/slow")).text());
        listener.close(() => server.close());
      });
    });`;
  expect(await run("app.cjs", program)).toBe("from a thread\n");
});

test("a start that fails rejects with its cause, and leaves nothing running", async () => {
  const program = `import { createServer } from "heddle";
    const code = (error) => console.log(error.code);
    await createServer({ modules: ["./missing.ts"] }).catch(code);
    await createServer({ pool: {} }).catch(code);
    const first = await createServer(${CONFIG});
    await first.listen();
    const second = await createServer({ ...${CONFIG}, listeners: [{ port: new URL(first.url).port }] });
    await second.listen().catch(code);
    await Promise.all([first.close(), second.close(), second.close()]);`;
  expect(await run("app.mjs", program)).toMatch(
    /^HEDDLE_\w+\nHEDDLE_INVALID_CONFIG\nHEDDLE_LISTEN_FAILED\n$/,
  );
});

test("threads start under a program that is given on Node's command line", async () => {
  const program = `import { createServer } from "heddle";
    const server = await createServer(${CONFIG});
    await server.listen();
    console.log(await (await fetch(server.url)).text());
    await server.close();`;
  expect(await run("unused", program, ["--input-type=module", "--eval"])).toBe("from a thread\n");
});
