// The real SDKs, loaded by --import, reporting to a collector on loopback.
import { execFile } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { connect } from "node:http2";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { buffer } from "node:stream/consumers";
import { promisify } from "node:util";
import { gunzipSync } from "node:zlib";
import { expect, onTestFinished, test } from "vitest";
import { appPath } from "../adapters/both.js";
import { serve, until } from "../cli/run.js";
import { certificate } from "../support/certificate.js";
import { moduleOf, onLoop, threaded } from "../support/server.js";

async function collector() {
  const bodies: string[] = [];
  const server = createServer(async (req, res) => {
    const bytes = await buffer(req);
    bodies.push(`${req.headers["content-encoding"] === "gzip" ? gunzipSync(bytes) : bytes}`);
    res.end("{}");
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  return { host: `127.0.0.1:${server.address().port}`, bodies };
}

function project(files) {
  const root = mkdtempSync(join(tmpdir(), "heddle-test-"));
  onTestFinished(() => rmSync(root, { recursive: true, force: true }));
  symlinkSync(resolve("node_modules"), join(root, "node_modules"));
  for (const [name, text] of Object.entries({ "package.json": '{ "type": "module" }', ...files }))
    writeFileSync(join(root, name), text);
  return root;
}

const CALLER = "00f067aa0ba902b7";
const traceOf = (index) => `${index + 1}`.padStart(32, "0");
const traceparent = (index) => `00-${traceOf(index)}-${CALLER}-01`;
const [SERVER, CLIENT] = [2, 3];
const top = `import { trace } from "@opentelemetry/api";
  const work = () => trace.getTracer("test").startSpan("work").end();`;

async function tracing() {
  const { host, bodies } = await collector();
  const spansOf = (index) =>
    bodies
      .flatMap((body) => JSON.parse(body).resourceSpans.flatMap(({ scopeSpans }) => scopeSpans))
      .flatMap(({ spans }) => spans)
      .filter(({ traceId }) => traceId === traceOf(index));
  return {
    spansOf,
    env: {
      NODE_OPTIONS: `--import ${appPath("instrumentation")}`,
      OTEL_EXPORTER_OTLP_ENDPOINT: `http://${host}`,
    },
    /** Checks that a request has one server span, with all its other spans beneath it, and returns what it says. */
    summaryOf(index) {
      const spans = spansOf(index);
      const servers = spans.filter(({ kind }) => kind === SERVER);
      expect(servers.map(({ parentSpanId }) => parentSpanId)).toEqual([CALLER]);
      for (const span of spans)
        expect([CALLER, ...spans.map(({ spanId }) => spanId)]).toContain(span.parentSpanId);
      expect(spans.filter(({ parentSpanId }) => parentSpanId === CALLER)).toEqual(servers);
      const attribute = (name) =>
        Object.values(servers[0].attributes.find(({ key }) => key === name)?.value ?? {})[0];
      const works = spans.filter(({ name }) => name === "work").length;
      return [servers[0].name, attribute("http.response.status_code"), works, attribute("user")];
    },
  };
}

test("each request has one server span, in every kind of handler", async () => {
  const { env, summaryOf } = await tracing();
  const tls = await certificate();
  const names = ["loop", "thread", "express", "fetch"];
  const root = project({
    "loop.ts": onLoop("await null; work(); session.end_resp();", { top }),
    "thread.ts": threaded(
      `work(); trace.getActiveSpan().setAttribute("user", "ann"); if (session.get_req_query_string()) throw new Error();`,
      { top },
    ),
    "express.ts": `${top} import express from "express";
      export default express().post("/express/:id", express.text(), (req, res) => { work(); res.end(); });`,
    "fetch.ts": `${top} export default { async fetch(request) { await request.text(); work(); return new Response(); } };`,
    "index.html": "static",
    "heddle.config.json": JSON.stringify({
      modules: names.map((name) => `./${name}.ts`),
      listeners: [{}, { port: 0, tls }],
      vhosts: [{ docRoot: ".", contexts: names.map((name) => ({ uri: `/${name}`, handler: name })) }],
    }),
  });
  const server = await serve(root, ["--threads", "1"], env);
  const cases = [
    ["/index.html", undefined, ["GET", 200, 0, undefined]],
    ["/loop", undefined, ["GET /loop", 200, 1, undefined]],
    ["/thread", undefined, ["GET /thread", 200, 1, "ann"]],
    ["/thread?fail", undefined, ["GET /thread", 500, 1, "ann"]],
    ["/express/7", "a".repeat(90_000), ["POST /express/:id", 200, 1, undefined]],
    ["/fetch", "a".repeat(900_000), ["POST /fetch", 200, 1, undefined]],
  ];
  await Promise.all(
    cases.map(async ([path, body], index) => {
      const headers = { traceparent: traceparent(index) };
      await (await fetch(server.url + path, { method: body ? "POST" : "GET", headers, body })).text();
    }),
  );
  const client = connect(await until(() => /https:\/\/[\d.:]+/.exec(server.output.stdout)?.[0]), {
    ca: tls.cert,
  });
  await once(client.request({ ":path": "/thread", traceparent: traceparent(9) }).resume(), "close");
  client.close();
  server.signal("SIGTERM");
  await server.done;

  expect(cases.map((_, index) => summaryOf(index))).toEqual(cases.map((each) => each[2]));
  expect(summaryOf(9)).toEqual(["GET /thread", 200, 1, "ann"]);
});

test("a mount uses its host's server span", async () => {
  const { env, summaryOf } = await tracing();
  const root = project({
    "thread.ts": threaded("work();", { top }),
    "host.js": `import express from "express"; import { connect } from "node:net";
      import { createServer } from ${JSON.stringify(resolve("dist/index.js"))};
      const heddle = await createServer({ modules: ["./thread.ts"], pools: { default: { minThreads: 1 } } });
      const host = express().use("/mounted", heddle.handler).listen(0, "127.0.0.1", () =>
        connect(host.address().port, "127.0.0.1").resume().on("close", () => host.close(() => heddle.close()))
          .write("GET /mounted HTTP/1.0\\r\\ntraceparent: ${traceparent(0)}\\r\\n\\r\\n"));`,
  });
  await promisify(execFile)(process.execPath, ["host.js"], { cwd: root, env: { ...process.env, ...env } });
  expect(summaryOf(0).slice(1, 3)).toEqual([200, 1]);
});

test("Sentry gets each error with its own user, from the documented recipe and from an Express app", async () => {
  const { host, bodies } = await collector();
  const root = project({
    "sentry.js": `import * as Sentry from "@sentry/node"; Sentry.init({ dsn: "http://key@${host}/1" });`,
    "orders.ts": /```ts\n(\/\/ orders.ts.*?)```/s.exec(readFileSync("docs/apps.md", "utf8"))[1],
    "loop.ts": onLoop(
      `const id = session.get_req_header("x-user"); if (id) Sentry.setUser({ id });
      await null; throw new Error("No order " + session.get_req_uri());`,
      {
        top: 'import * as Sentry from "@sentry/node";',
        fields: `on_error: (error) => Sentry.captureException(error),
          init_pf: (api) => api.register_thread_cleanup(() => Sentry.flush(2000))`,
      },
    ),
    "shop.ts": `import * as Sentry from "@sentry/node"; import express from "express";
      const waiting = [];
      const app = express().use(async (req) => {
        if (req.get("x-user")) Sentry.setUser({ id: req.get("x-user") });
        await new Promise((resolve) => waiting.push(resolve) === 3 && waiting.map((go) => go()));
        throw new Error("No order " + req.url);
      });
      Sentry.setupExpressErrorHandler?.(app);
      export default app.set("env", "test");`,
  });
  const server = await serve(root, ["orders.ts", "loop.ts", "shop.ts", "--threads", "1"], {
    NODE_OPTIONS: "--import ./sentry.js",
  });
  const expected = [];
  for (const name of ["orders", "loop", "shop"]) {
    await Promise.all(
      ["ann", "bob", undefined].map(async (user) => {
        expected.push([`No order /${name}/${user}`, user]);
        const response = await fetch(`${server.url}/${name}/${user}`, {
          headers: user ? { "x-user": user } : {},
        });
        expect([response.status, await response.text()]).toEqual([500, expect.any(String)]);
      }),
    );
  }
  server.signal("SIGTERM");
  await server.done;
  const events = bodies.flatMap((body) => body.split("\n").filter((line) => line.includes('"exception":')));
  const reported = events
    .map((line) => JSON.parse(line))
    .map(({ exception, user }) => [exception.values[0].value, user?.id]);
  expect(reported.sort()).toEqual(expected.sort());
});

test("on_error sees a hook's and a loop handler's errors, and its own failure is only logged", async () => {
  const fields =
    'on_error(error, session) { session.log.info("saw " + error.message); throw new Error("worse"); }';
  const hook =
    'serverhook: [{ index: lsi.LSI_HKPT_URI_MAP, cb({ session }) { if (session.get_req_uri() === "/hook") throw new Error("hook"); } }]';
  const root = project({
    "loop.ts": onLoop('throw new Error("handler");', { fields }),
    "hook.ts": moduleOf(`${fields}, ${hook}`),
  });
  const server = await serve(root, ["loop.ts", "hook.ts"]);
  for (const name of ["handler", "hook"]) {
    expect(await server.get(`/${name}`)).toContain("500");
    await server.sees(`saw ${name}`);
  }
  await server.sees("on_error failed", 2);
});

test("an error from a timer reaches on_error, and its thread's spans and calls are still exported", async () => {
  const { env, summaryOf, spansOf } = await tracing();
  const fields = 'on_error(error, session) { console.log("saw", error.message, session); }';
  const body = `work(); session.fetch(process.env.OTEL_EXPORTER_OTLP_ENDPOINT, { method: "POST", body: '{"resourceSpans":[]}' });
    setTimeout(() => { throw new Error("stray"); });`;
  const server = await serve(
    project({ "thread.ts": threaded(body, { top, fields }) }),
    ["thread.ts", "--threads", "1"],
    env,
  );
  await fetch(server.url, { headers: { traceparent: traceparent(0) } });
  await server.sees("saw stray undefined");
  await until(() => spansOf(0).some(({ name }) => name === "work"));
  server.signal("SIGTERM");
  await server.done;
  expect([summaryOf(0)[2], spansOf(0).filter(({ kind }) => kind === CLIENT).length]).toEqual([1, 1]);
});
