import { generate } from "selfsigned";
import { describe, expect, test } from "vitest";
import { resolveConfig } from "../../dist/config/resolve.js";
import { project } from "../loader/project.js";

function site(files = {}) {
  const folder = project({ "modules/auth.ts": "", "modules/hello.mjs": "", "html/index.html": "", ...files });
  return { ...folder, resolve: (input) => resolveConfig(input, { file: folder.path("heddle.config.ts") }) };
}

test("an empty configuration has every default, as plain JSON", () => {
  const config = resolveConfig({});
  expect(JSON.parse(JSON.stringify(config))).toStrictEqual(config);
  expect(config).toMatchObject({
    root: process.cwd(),
    workers: 1,
    modules: [],
    autoRoutes: true,
    listeners: [{ host: "127.0.0.1", port: 8088, vhosts: ["default"] }],
    vhosts: [{ name: "default", hosts: ["*"], contexts: [] }],
    pools: {
      default: {
        maxThreads: 32,
        idleTimeout: 60_000,
        maxQueue: 1024,
        queueTimeout: 30_000,
        runTimeout: 60_000,
      },
    },
    limits: {
      maxReqBody: 2 ** 30,
      maxBufferedBody: 2 ** 24,
      maxHeaderSize: 2 ** 15,
      respSpool: 2 ** 24,
      totalBuffered: 2 ** 29,
      totalSpool: 2 ** 32,
      clientTimeout: 30_000,
      minDataRate: 240,
      keepAliveTimeout: 65_000,
      shutdownTimeout: 30_000,
      loopTimeout: 30_000,
      maxLogBuffer: 16 * 2 ** 20,
    },
    log: { level: "info", access: false },
    race: false,
  });
});

test.each([
  ["16 mib", 2 ** 24],
  [" 16M ", 2 ** 24],
  ["16MB", 16e6],
  ["1.5KiB", 1536],
  ["100", 100],
  [0, 0],
])("the size %j is %d bytes", (maxReqBody, bytes) => {
  expect(resolveConfig({ limits: { maxReqBody } }).limits.maxReqBody).toBe(bytes);
});

test.each([
  ["250ms", 250],
  ["0.5 S", 500],
  ["2 minutes", 120_000],
  ["1h", 3_600_000],
])("the time %j is %d ms", (clientTimeout, ms) => {
  expect(resolveConfig({ limits: { clientTimeout } }).limits.clientTimeout).toBe(ms);
});

test("values in quotes, as environment variables give them, mean the same", () => {
  const config = site().resolve({
    workers: "2",
    listeners: [{ host: "[::1]", port: " 80" }],
    log: { level: "WARN", access: "true" },
  });
  expect(config).toMatchObject({
    workers: 2,
    listeners: [{ host: "::1", port: 80 }],
    log: { level: "warn", access: true },
  });
});

test("a pool's bound that is left out follows the one that is given", () => {
  const { pools } = resolveConfig({ pools: { one: { maxThreads: 1 }, many: { minThreads: 40 } } });
  expect(pools).toMatchObject({ default: {}, one: { minThreads: 1 }, many: { maxThreads: 40 } });
});

describe("modules", () => {
  test("are found by name, by path, and by a handler's mention", () => {
    const { resolve, path } = site();
    const { modules } = resolve({
      modules: { auth: { enabled: false, priority: { LSI_HKPT_HTTP_AUTH: 5 } }, other: { path: "lib/x.ts" } },
      vhosts: [{ modules: { hello: { enabled: false } }, contexts: [{ uri: "/", handler: "hello" }] }],
    });
    expect(modules).toMatchObject([
      { name: "auth", path: path("modules/auth.ts"), enabled: false, priority: { HTTP_AUTH: 5 } },
      { name: "other", path: path("lib/x.ts") },
      { name: "hello", path: path("modules/hello.mjs") },
    ]);
  });

  test("may be a list of files", () => {
    const { resolve, path } = site();
    expect(resolve({ modules: ["./a.ts", "a.ts"] })).toMatchObject({
      autoNames: true,
      modules: [{ name: "a", path: path("a.ts") }],
    });
  });

  test("take parameters as an object or as text", () => {
    const paramsOf = (params) =>
      site()
        .resolve({ modules: { auth: { params } } })
        .modules[0].params.map(({ key, val }) => `${key}:${val}`);
    expect(paramsOf({ a: 1, b: ["x", true], c: undefined })).toEqual(["a:1", "b:x", "b:true"]);
    expect(
      paramsOf('\r\n  realm  my shop \r\n# note\nbare\npad " x "\ntwo "a" "b"\nlong `1\n2`\nq a=b'),
    ).toEqual(["realm:my shop", "bare:", "pad: x ", 'two:"a" "b"', "long:1\n2", "q:a=b"]);
  });
});

test("contexts are cleaned and flattened; hosts and suffixes take one form", () => {
  const [vhost] = site().resolve({
    vhosts: [
      {
        hosts: ["*.Example.COM", "bücher.example."],
        docRoot: "html",
        suffixes: { ".PHP": "hello" },
        contexts: [
          { uri: "/api//", contexts: [{ uri: "/api/v1" }, { uri: "v2", contexts: [{ uri: "/a%20b" }] }] },
        ],
      },
    ],
  }).vhosts;
  expect(vhost.contexts.map(({ uri }) => uri)).toEqual(["/api", "/api/v1", "/api/v2", "/api/v2/a b"]);
  expect(vhost).toMatchObject({
    hosts: ["*.example.com", "xn--bcher-kva.example"],
    suffixes: { php: "hello" },
  });
});

test("a TLS key and certificate come as files or as text, and must belong together", async () => {
  const [one, other] = await Promise.all([0, 1].map(() => generate(undefined, { keyType: "ec" })));
  const { resolve } = site({ "key.pem": `\uFEFF${one.private}` });
  const tlsOf = (tls) => resolve({ listeners: [{ tls }] }).listeners[0].tls;
  expect(tlsOf({ key: "key.pem", cert: Buffer.from(one.cert) })).toEqual({
    key: one.private,
    cert: one.cert.trim(),
  });
  expect(() => tlsOf({ key: "key.pem", cert: other.cert })).toThrow("cannot be used together");
  expect(() => tlsOf({ key: one.cert, cert: "key.pem" })).toThrow("tls.key: the text has no PRIVATE KEY");
});

const context = (fields) => ({ vhosts: [{ contexts: [{ uri: "/", ...fields }] }] });

test.each([
  [[], "expected an object, but got []"],
  [{ worker: 2 }, 'worker: unknown key. Did you mean "workers"?'],
  [{ zzz: 2 }, "zzz: unknown key. The choices are: workers, modulesDir,"],
  [
    { pools: { default: { max_threads: 2 } } },
    'pools.default.max_threads: unknown key. Did you mean "maxThreads"?',
  ],
  [
    { pools: { a: { maxThreads: 1025 } } },
    "pools.a.maxThreads: expected a whole number from 1 to 1024, but got 1025",
  ],
  [{ pools: { a: { maxQueue: 65537 } } }, "pools.a.maxQueue: expected a whole number from"],
  [{ pools: { a: { minThreads: 3, maxThreads: 2 } } }, "pools.a.minThreads: 3 is more than maxThreads, 2"],
  [{ pools: { a: { runTimeout: "30 days" } } }, "pools.a.runTimeout: expected a time"],
  [{ pools: { constructor: {} } }, 'pools: "constructor" cannot be used as a name'],
  [{ limits: { maxReqBody: "1,5 MiB" } }, "limits.maxReqBody: expected a size"],
  [{ limits: { maxReqBody: "30s" } }, "limits.maxReqBody: expected a size"],
  [{ listeners: { port: 80 } }, "listeners: expected a list"],
  [{ listeners: [] }, "listeners: the list is empty"],
  [{ listeners: [{ port: "" }] }, "listeners[0].port: expected a whole number from 0 to 65535"],
  [
    { listeners: [{ host: "localhost:80" }] },
    "listeners[0].host: expected an IP address or a host name, with no port",
  ],
  [{ listeners: [{}, {}] }, "listeners[1].port: listeners[0] already has 127.0.0.1 port 8088"],
  [
    { listeners: [{ vhosts: ["sight"] }], vhosts: [{ name: "site" }] },
    'listeners[0].vhosts[0]: no virtual host is named "sight". Did you mean "site"?',
  ],
  [
    { listeners: [{ tls: { key: "k.pem", cert: "c.pem" } }] },
    "listeners[0].tls.key: cannot read k.pem: there is no such file",
  ],
  [
    { modules: { auht: {} } },
    'modules.auht: there is no auht.ts, .mts, .js or .mjs in modules. Did you mean "auth"?',
  ],
  [
    { modules: { auth: { priority: { HTTP_AUHT: 1 } } } },
    'modules.auth.priority.HTTP_AUHT: unknown hook point. Did you mean "HTTP_AUTH"?',
  ],
  [{ modules: { auth: { params: { a: {} } } } }, "modules.auth.params.a: expected a string"],
  [
    { modules: { auth: { params: 'a 1\nb "x\nc "y"' } } },
    "modules.auth.params: line 2: the quote after b is never closed",
  ],
  [{ modules: { auth: { params: '"a 1"' } } }, 'modules.auth.params: line 1: "a has a quote in its key'],
  [{ modules: { auth: { params: "a = 1" } } }, 'modules.auth.params: line 1: write "key value"'],
  [
    context({ handler: "helo" }),
    'vhosts[0].contexts[0].handler: "helo" is not in modules, and there is no helo.ts, .mts, .js or .mjs in modules. Did you mean "hello"?',
  ],
  [
    context({ modules: { auth: {} } }),
    'vhosts[0].contexts[0].modules.auth: "auth" is not in the top-level modules',
  ],
  [context({ uri: "/api/*" }), "vhosts[0].contexts[0].uri: expected a plain path"],
  [{ vhosts: [{ contexts: [{ url: "/" }] }] }, 'vhosts[0].contexts[0].url: unknown key. Did you mean "uri"?'],
  [{ vhosts: [{ contexts: [{}] }] }, "vhosts[0].contexts[0].uri: this key is required"],
  [
    { vhosts: [{ contexts: [{ uri: "/a" }, { uri: "/a/" }] }] },
    'vhosts[0].contexts[1].uri: "/a" is already the uri of vhosts[0].contexts[0]',
  ],
  [{ vhosts: [{}, {}] }, 'vhosts[1].hosts: vhosts[0] already serves "*" on listeners[0]'],
  [{ vhosts: [{ hosts: ["a.example:80"] }] }, "vhosts[0].hosts[0]: expected a name with no scheme or port"],
  [{ vhosts: [{ docRoot: "htlm" }] }, "vhosts[0].docRoot: there is no folder htlm"],
  [
    { vhosts: [{ docRoot: "html", errorPages: { 200: "/x" } }] },
    "vhosts[0].errorPages.200: expected a status from 400 to 599",
  ],
  [{ trustProxy: ["10.0.0.0/33"] }, "trustProxy[0]: expected an IP address"],
  [{ stores: { a: { url: "localhost:6379" } } }, "stores.a.url: expected a redis:// or rediss:// URL"],
])("%j is refused with the file, the key and the cause", (input, message) => {
  const { resolve, root } = site();
  let error = { code: "", message: "" };
  try {
    resolve(input);
  } catch (thrown) {
    error = thrown;
  }
  expect(error.code).toBe("HEDDLE_INVALID_CONFIG");
  expect(error.message.replaceAll(`${root}/`, "")).toContain(
    `Invalid configuration in heddle.config.ts: ${message}`,
  );
});
