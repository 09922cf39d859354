// Starts each contestant as a process of its own, the way its users would.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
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

/** `heddle serve`, with each handler under its own name. `threads: 0` leaves the default elastic pool. */
export const heddle =
  (handlers, { threads = 2, hooks = [], flags = [], ...config } = {}) =>
  (port) => {
    const file = join(scratch, `${port}.json`);
    const modules = Object.fromEntries(
      [...handlers, ...hooks].map((name) => [name, { path: modulePath(name) }]),
    );
    const contexts = handlers.map((name) => ({ uri: `/${name}`, handler: name }));
    writeFileSync(file, JSON.stringify({ modules, vhosts: [{ contexts }], ...config }));
    return serveArguments(port, threads, "--config", file, ...flags);
  };

/** `heddle serve hello.ts`. */
export const heddleWithFile = (name) => (port) => serveArguments(port, 2, modulePath(name));

const serveArguments = (port, threads, ...rest) => [
  here("../dist/cli/main.js"),
  "serve",
  ...["--port", `${port}`],
  ...(threads ? ["--threads", `${threads}`] : []),
  ...rest,
];

const peer = (file) => (settings) => (port) => [
  here(`peers/${file}.js`),
  JSON.stringify({ ...settings, port }),
];
export const nodeHttp = peer("node-http");
export const fastify = peer("fastify");

/** Resolves once the port accepts. */
export async function start(argumentsFor) {
  const port = await freePort();
  const args = argumentsFor(port);
  const startedAt = performance.now();
  const child = spawn(process.execPath, args, { env, stdio: ["ignore", "ignore", "inherit"] });
  children.add(child);
  const exit = once(child, "exit").then(() => children.delete(child));
  while (!(await accepts(port))) {
    if (!children.has(child) || performance.now() - startedAt > START_TIMEOUT_MS) {
      throw new Error(`This server did not start: node ${args.join(" ")}`);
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
