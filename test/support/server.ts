import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { Agent } from "undici";
import { afterAll, expect, onTestFinished, vi } from "vitest";
import { LSI_HKPT_WORKER_INIT } from "../../dist/api/constants.js";
import { resolveConfig } from "../../dist/config/resolve.js";
import { startEngine } from "../../dist/server.js";
import { certificate } from "./certificate.js";

export const PROTOCOLS = ["http/1.1", "https/1.1", "h2"] as const;
export type TestServer = Awaited<ReturnType<typeof start>>;

/** Waits until `condition` gives something truthy without throwing, and gives that. */
export const until = (condition, timeout = 20_000) =>
  vi.waitFor(
    async () => {
      const value = await condition();
      if (!value) throw new Error(`Still waiting for ${condition}`);
      return value;
    },
    { timeout, interval: 5 },
  );

/** The path of an example module. */
export const example = (name: string) => fileURLToPath(new URL(`../../modules/${name}.ts`, import.meta.url));

/** A module's source. Its code has `lsi`, which is all of "heddle", and whatever `top` imports or declares. */
export const moduleOf = (fields: string, top = "") =>
  `import * as lsi from "heddle";\n${top}\nexport default { ${fields} };`;

/** The source of a module whose threaded `begin_process(session)` has this body. */
export const threaded = (body: string, { top = "", handler = "", fields = "", pool = "default" } = {}) =>
  moduleOf(
    `reqhandler: { ts_hdlr_ctx: "${pool}", ${asyncIfNeeded(body)} begin_process(session) {\n${body}\n}, ${handler} }, ${fields}`,
    top,
  );

/** The same on the loop, where the body must call `end_resp` itself. */
export const onLoop = (body: string, { top = "", handler = "", fields = "" } = {}) =>
  moduleOf(
    `reqhandler: { ${asyncIfNeeded(body)} begin_process(session) {\n${body}\n}, ${handler} }, ${fields}`,
    top,
  );

const asyncIfNeeded = (body: string) => (/\bawait\b/.test(body) ? "async" : "");

/**
 * Starts a server on a free loopback port for one test, and checks at its end that no session is left.
 *
 * `options` is a configuration with these additions. A module may be given as a string: its source, or
 * its file's path; or as settings with a `source`. `files` are written to the server's root folder.
 * `threads` fixes the default pool (2 if it is not configured). Without `vhosts`, a lone handler serves every
 * URI, and several serve `/<name>` each.
 */
export async function serve(options) {
  const server = await start(options);
  onTestFinished(() => server.close());
  return server;
}

/** The same for a whole file or `describe`: call it, with `await`, where tests are declared. */
export async function serveForAll(options) {
  const server = await start(options);
  afterAll(() => server.close());
  return server;
}

async function start({
  modules = {},
  files = {},
  threads = 2,
  protocol = "http/1.1",
  race = false,
  ...rest
}) {
  const root = mkdtempSync(join(tmpdir(), "heddle-test-"));
  const write = (name, content) => {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), content);
    return join(root, name);
  };
  for (const [name, content] of Object.entries(files)) write(name, content);
  const entries = Object.entries<any>(modules).map(([name, given]) => {
    const asString = given.includes?.("export default") ? { source: given } : { path: given };
    const { source, ...settings } = typeof given === "string" ? asString : given;
    return [name, source ? { ...settings, path: write(`${name}.ts`, source) } : settings];
  });
  const tls = protocol === "http/1.1" ? undefined : await certificate();
  const logFile = join(root, "server.log");
  const input: any = {
    ...rest,
    modules: Object.fromEntries(entries),
    listeners: (rest.listeners ?? [{}]).map((listener) => ({ port: 0, tls, ...listener })),
    pools: { default: { minThreads: threads, maxThreads: threads }, ...rest.pools },
    log: { level: "debug", file: logFile, ...rest.log },
  };
  const engine = await startEngine({ ...resolveConfig(input, { root }), race });
  await engine.runLifecycle(LSI_HKPT_WORKER_INIT);
  await engine.listen();
  const agent = new Agent({ allowH2: protocol === "h2", connect: { ca: tls?.cert } });
  const logs = () =>
    readFileSync(logFile, "utf8")
      .split("\n")
      .filter((line) => line.startsWith("{"))
      .map((line) => JSON.parse(line));
  /** undici's `request`, for a path that is sent as it is written. */
  const open = (path, init = {}) => agent.request({ origin: engine.url, path, method: "GET", ...init });
  let closing: Promise<void> | undefined;

  return {
    engine,
    root,
    url: engine.url,
    port: Number(new URL(engine.url).port),
    ca: tls?.cert,
    open,
    /** A whole response. With a `body`, the method defaults to POST. */
    async fetch(path, init: any = {}) {
      const { statusCode, headers, body } = await open(path, { method: init.body ? "POST" : "GET", ...init });
      const bytes = Buffer.from(await body.arrayBuffer());
      const text = bytes.length < 2 ** 24 ? bytes.toString() : "";
      return { status: statusCode, headers, bytes, text, json: () => JSON.parse(text) };
    },
    logs,
    /** Waits for a log line that matches, anywhere in its JSON. */
    logged: (pattern: RegExp) => until(() => logs().find((line) => pattern.test(JSON.stringify(line)))),
    /** Sixteen words that modules reach as `new Int32Array(api.shared_buffer(name, 64))`: gates and counters. */
    words: (name = "words") => new Int32Array(engine.core.sharedApi.shared_buffer(name, 64)),
    pool: (name = "default") => engine.stats().pools[name],
    /** Waits until every request has ended. */
    idle: () => until(() => engine.stats().sessions === 0),
    close() {
      closing ??= (async () => {
        await agent.destroy();
        await engine.close();
        const { sessions, spoolBytes } = engine.stats();
        rmSync(root, { recursive: true, force: true });
        expect({ sessions, spoolBytes }).toEqual({ sessions: 0, spoolBytes: 0 });
      })();
      return closing;
    },
  };
}

/** Opens a gate that a thread waits at with `Atomics.wait(words, index, 0)`. */
export function openGate(words: Int32Array, index = 0) {
  Atomics.store(words, index, 1);
  Atomics.notify(words, index);
}
