import { cpSync, existsSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { resolve } from "node:path";
import { Agent, request } from "undici";
import { expect, test } from "vitest";
import { project } from "../loader/project.js";
import { heddle, MAIN, saying, serve, threaded, until } from "./run.js";

function releases() {
  const site = project();
  const deploy = (name: string, files = {}) => {
    const all = {
      "app.ts": `import dep from "dep";\n${threaded(`
        session.append_resp_body(["${name}", dep, process.env.FROM_CONFIG, process.env.FROM_FILE, process.cwd().at(-1)].join());`)}`,
      "heddle.config.ts": `import dep from "dep"; process.env.FROM_CONFIG ??= dep;
        export default { modules: ["./app.ts"], vhosts: [{ docRoot: "html", contexts: [{ uri: "/app", handler: "app" }] }] };`,
      "node_modules/dep/index.js": `module.exports = "${name}";`,
      "html/file.txt": name,
      ".env": `\uFEFFFROM_FILE=${name}\r\n`,
      ...files,
    };
    for (const [file, text] of Object.entries(all)) site.write(`releases/${name}/${file}`, text);
    const own = site.path(`releases/${name}/node_modules/heddle`);
    cpSync("dist", `${own}/dist`, { recursive: true, filter: (path) => !/\.(map|d\.ts)$/.test(path) });
    cpSync("package.json", `${own}/package.json`);
    symlinkSync(resolve("node_modules"), `${own}/node_modules`);
    symlinkSync(`releases/${name}`, site.path("next"));
    renameSync(site.path("next"), site.path("current"));
  };
  return { ...site, deploy, current: site.path("current") };
}

test("a reload follows a moved link with all that is under it, Heddle too, and a broken release changes nothing", async () => {
  const { deploy, current, path } = releases();
  deploy("a");
  // With no PWD, as under systemd.
  const start = ["node_modules/heddle/dist/cli/main.js"];
  const server = await serve(current, ["--env-file=.env", "--threads=1"], { PWD: undefined }, start);
  const answers = async () => [await server.get("/app"), await server.get("/file.txt")];
  expect(await answers()).toEqual(["a,a,a,a,a", "a"]);

  deploy("b", { "app.ts": "export default {;" });
  await server.reload("The reload failed");
  expect(await answers()).toEqual(["a,a,a,a,a", "a"]);

  deploy("c");
  rmSync(path("releases/a"), { recursive: true });
  await server.reload();
  expect(await answers()).toEqual(["c,c,c,c,c", "c"]);
});

test("--watch sees a moved link and a saved .env", async () => {
  const { deploy, current, write } = releases();
  deploy("a");
  const server = await serve(current, ["--watch", "--env-file=.env", "--threads=1"], { PWD: current });
  await server.sees("Watching");
  deploy("b");
  await until(async () => (await server.get("/app")) === "b,b,b,b,b");
  write("releases/b/.env", "FROM_FILE=new");
  await until(async () => (await server.get("/app")) === "b,b,b,new,b");
});

test("a reload sees what node --env-file and a module read afresh, and the real environment wins", async () => {
  const { root, write } = project({
    "node.env": "A=1\nGONE=1\nREAL=file",
    ".env": "B=1",
    "app.ts": `import { isMainThread } from "node:worker_threads"; if (isMainThread) process.loadEnvFile();
      ${threaded("const { A, B, GONE, REAL } = process.env; session.append_resp_body([A, B, GONE, REAL].join());")}`,
  });
  const server = await serve(root, ["app.ts"], { REAL: "real" }, ["--env-file=node.env", MAIN]);
  expect(await server.get()).toBe("1,1,1,real");
  write("node.env", "A=2\nREAL=file");
  write(".env", "B=2");
  await server.reload();
  expect(await server.get()).toBe("2,2,,real");
});

test("workers share a unix socket through a reload, and it is gone after the stop", async () => {
  const { root, path, write } = project({
    "app.ts": saying("old"),
    "heddle.config.json": '{ "modules": ["app.ts"], "workers": 2, "listeners": [{ "path": "s.sock" }] }',
  });
  const run = heddle(root, ["serve", "--threads=1"]);
  await run.sees(`http://unix:${path("s.sock")}:/ is served by`);
  const dispatcher = new Agent({ connect: { socketPath: path("s.sock") } });
  const get = async () => (await request("http://x/", { dispatcher, reset: true })).body.text();
  expect(await get()).toBe("old");
  write("app.ts", saying("new"));
  run.signal("SIGHUP");
  while (run.count("Reloaded;") === 0) expect(await get()).toMatch(/^(old|new)$/);
  expect([await get(), await get()]).toEqual(["new", "new"]);
  run.signal("SIGTERM");
  expect([(await run.done).code, existsSync(path("s.sock"))]).toEqual([0, false]);
});

test("as a cluster worker it says why it cannot serve", async () => {
  const { root } = project({
    "manager.cjs": `const cluster = require("node:cluster");
      cluster.setupPrimary({ exec: ${JSON.stringify(MAIN)} });
      cluster.fork().on("exit", (code) => process.exit(code));`,
  });
  const { code, stderr } = await heddle(root, ["serve", "app.ts"], {}, ["manager.cjs"]).done;
  expect([code, stderr]).toEqual([1, expect.stringMatching(/^heddle: .*cluster worker.*fork mode.*\n$/)]);
});
