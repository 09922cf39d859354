// Starts each contestant as a process of its own, the way its users would.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const EXAMPLES = { hello: "mthello", loophello: "hellohandler", counter: "hitcounter" };
const START_TIMEOUT_MS = 30_000;

export const scratch = mkdtempSync(join(tmpdir(), "heddle-bench-"));
// Reading extra certificates can triple the time that Node takes to boot, which would hide what a server adds to it.
const env = { ...process.env, NODE_EXTRA_CA_CERTS: undefined };
const children = new Set();
process.on("exit", () => {
  for (const child of children) child.kill("SIGKILL");
  rmSync(scratch, { recursive: true, force: true });
});
process.on("SIGINT", () => process.exit(130));

export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

const modulePath = (name) =>
  EXAMPLES[name] ? here(`../modules/${EXAMPLES[name]}.ts`) : here(`modules/${name}.js`);

/** `heddle serve`, with each handler under its own name. `threads: 0` leaves the default elastic pool, and `build` names another checkout. */
export const heddle =
  (handlers, { threads = 2, hooks = [], build, flags = [], ...config } = {}) =>
  (port) => {
    const file = join(scratch, `${port}.json`);
    const modules = Object.fromEntries(
      [...handlers, ...hooks].map((name) => [name, { path: modulePath(name) }]),
    );
    const contexts = handlers.map((name) => ({ uri: `/${name}`, handler: name }));
    writeFileSync(file, JSON.stringify({ modules, vhosts: [{ contexts }], ...config }));
    return serveCommand({ build, port, threads }, "--config", file, ...flags);
  };

/** `heddle serve hello.ts`. */
export const heddleWithFile =
  (name, { build } = {}) =>
  (port) =>
    serveCommand({ build, port }, modulePath(name));

/** `heddle serve app.js`. */
export const heddleWithApp = (name) => (port) => serveCommand({ port }, here(`apps/${name}.js`));

const serveCommand = ({ build = here(".."), port, threads = 2 }, ...rest) => [
  process.execPath,
  join(build, "dist/cli/main.js"),
  "serve",
  ...["--port", `${port}`],
  ...(threads ? ["--threads", `${threads}`] : []),
  ...rest,
];

const peer = (file) => (settings) => (port) => [
  process.execPath,
  here(`peers/${file}.js`),
  JSON.stringify({ ...settings, port }),
];
export const nodeHttp = peer("node-http");
export const nodeHttp2 = peer("node-http2");
export const fastify = peer("fastify");
export const usualServer = peer("app");
export const mountedHeddle = (name) => peer("mounted")({ module: modulePath(name) });
export const clustered = (contestant) => (port) => contestant(port).toSpliced(1, 0, here("peers/cluster.js"));

export const bun = () => (port) => {
  const program = here("bun/node_modules/.bin/bun");
  if (!existsSync(program)) execFileSync("npm", ["install", "--no-package-lock"], { cwd: here("bun") });
  return [program, here("bun/serve.js"), JSON.stringify({ port })];
};

/** Resolves once the port accepts. */
export async function start(commandFor) {
  const port = await freePort();
  const [program, ...args] = commandFor(port);
  const startedAt = performance.now();
  const child = spawn(program, args, { env, stdio: ["ignore", "ignore", "inherit"] });
  children.add(child);
  const exit = once(child, "exit").then(() => children.delete(child));
  while (!(await accepts(port))) {
    if (!children.has(child) || performance.now() - startedAt > START_TIMEOUT_MS) {
      throw new Error(`This server did not start: ${program} ${args.join(" ")}`);
    }
    await sleep(4);
  }
  const stop = () => child.kill() && exit;
  return { port, url: `http://127.0.0.1:${port}`, pid: child.pid, startedAt, stop };
}

function accepts(port) {
  return new Promise((resolve) => {
    const socket = connect(port, "127.0.0.1");
    socket.on("error", () => resolve(false)).on("connect", () => resolve(socket.end()));
  });
}
