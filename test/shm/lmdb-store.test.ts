import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { open } from "lmdb";
import { describe, expect, onTestFinished, test } from "vitest";
import { createLoopStore } from "../../dist/shm/stores/store-api.js";
import { Stores } from "../../dist/shm/stores/stores.js";
import { times, withCode } from "../notifiers/threads.js";
import { until } from "../support/server.js";
import { STORED_FORMS, storeSuite, temporaryFolder } from "./store-suite.js";

describe("a store on disk", () => storeSuite());

function onDisk(name = "s") {
  const root = temporaryFolder();
  const stores = new Stores(root, {});
  onTestFinished(() => stores.close());
  const folder = join(root, ".heddle/stores", name);
  const openRaw = () => {
    const db = open({ path: folder, encoding: "binary", keyEncoding: "binary" });
    onTestFinished(() => db.close());
    return db;
  };
  return { root, stores, folder, openRaw, store: createLoopStore(name, (request) => stores.run(request)) };
}

const NO_EXPIRY = "0000000000000000";

test("records are written in the documented format", async () => {
  const { store, openRaw } = onDisk();
  for (const [key, value] of STORED_FORMS) await store.set(key, value);
  const before = Date.now();
  await store.incr("é", 7, 60_000);
  const db = openRaw();
  for (const [key, , hex] of STORED_FORMS)
    expect(db.get(Buffer.from(key)).toString("hex")).toBe(NO_EXPIRY + hex);
  const record = db.get(Buffer.from("c3a9", "hex"));
  expect(record.subarray(8).toString("hex")).toBe("37");
  expect(Number(record.readBigUInt64BE()) - 60_000).toSatisfy((at) => at >= before && at <= Date.now());
});

test("records in that format are read, and one in no known format is an error", async () => {
  const { store, openRaw } = onDisk();
  const db = openRaw();
  const put = (key: string, hex: string) => db.put(Buffer.from(key), Buffer.from(hex, "hex"));
  for (const [key, , hex] of STORED_FORMS) await put(key, NO_EXPIRY + hex);
  await put("until 2248", "000008000000000076");
  await put("until 2001", "000000e8d4a5100076");
  await put("later kind", `${NO_EXPIRY}fe01`);
  for (const [key, value] of STORED_FORMS) expect(await store.get(key)).toStrictEqual(value);
  expect([await store.get("until 2248"), await store.get("until 2001")]).toEqual(["v", undefined]);
  await expect(store.get("later kind")).rejects.toEqual(
    withCode("STORE_FAILED", "neither UTF-8 text nor bytes"),
  );
});

// This guards against an lmdb release with another file format. The file is never made anew.
test("a database file that the first release wrote opens", async () => {
  const { store, folder } = onDisk();
  mkdirSync(folder, { recursive: true });
  writeFileSync(
    join(folder, "data.mdb"),
    gunzipSync(readFileSync(new URL("first-store.mdb.gz", import.meta.url))),
  );
  const answers = [store.get("text"), store.get("bytes"), store.get("expired"), store.incr("counter")];
  expect(await Promise.all(answers)).toEqual(["hé", Uint8Array.of(0, 255), undefined, 42]);
});

test("a store's name is one folder's name, whatever is in it", async () => {
  const { root, store } = onDisk("../A.é_-1");
  await store.set("k", "v");
  expect(readdirSync(join(root, ".heddle/stores"))).toEqual(["%2e%2e%2f%41%2e%c3%a9_-1"]);
});

test("expired records are swept away by later writes", async () => {
  const { store, openRaw } = onDisk();
  await Promise.all(times(1000, (index) => store.set(`old ${index}`, "v", 30)));
  await store.set("last", "large".repeat(100_000), 30);
  await until(async () => (await store.get("last")) === undefined);
  await Promise.all(times(400, () => store.incr("writes")));
  expect(Array.from(openRaw().getKeys(), String)).toEqual(["writes"]);
});

test("a folder that cannot be made is named, and is tried again", async () => {
  const { root, store, folder } = onDisk();
  writeFileSync(join(root, ".heddle"), "");
  await expect(store.get("k")).rejects.toEqual(withCode("STORE_FAILED", folder));
  rmSync(join(root, ".heddle"));
  expect(await store.incr("k")).toBe(1);
});

test("a file that is no database is an error, and is left as it is", async () => {
  const { store, folder } = onDisk();
  mkdirSync(folder, { recursive: true });
  const junk = "not a database\n".repeat(2000);
  writeFileSync(join(folder, "data.mdb"), junk);
  await expect(store.get("k")).rejects.toEqual(withCode("STORE_FAILED", folder));
  expect(readFileSync(join(folder, "data.mdb"), "utf8")).toBe(junk);
});

/** Node's arguments for a process that runs `body` with the store "s" under `root`. */
function processWithStore(root: string, body: string) {
  const from = (file: string) =>
    JSON.stringify(new URL(`../../dist/shm/stores/${file}`, import.meta.url).href);
  const script = `
    import { createLoopStore } from ${from("store-api.js")};
    import { Stores } from ${from("stores.js")};
    const stores = new Stores(${JSON.stringify(root)}, {});
    const store = createLoopStore("s", (request) => stores.run(request));
    ${body}`;
  return ["--input-type=module", "-e", script];
}

test("a write that the disk refuses fails alone, and the store goes on and closes", () => {
  const args = processWithStore(
    temporaryFolder(),
    `const tooMuch = () => store.set("k", new Uint8Array(8e6)).catch((error) => error.code);
    console.log(await store.incr("k"), await tooMuch(), await store.incr("k"), await tooMuch());
    await stores.close();`,
  );
  const output = execFileSync("sh", ["-c", 'ulimit -f 2000 && exec "$@"', "sh", process.execPath, ...args], {
    stdio: "pipe",
    env: { ...process.env, FORCE_COLOR: "0" },
  });
  expect(String(output)).toBe("1 HEDDLE_STORE_FAILED 2 HEDDLE_STORE_FAILED\n");
});

test("a process that is killed while it writes blocks no other, and loses nothing that was answered", async () => {
  const { root, store } = onDisk();
  await store.incr("n");
  for (let round = 0; round < 3; round++) {
    const args = processWithStore(root, 'for (;;) console.log("%s", String(await store.incr("n")));');
    const child = spawn(process.execPath, args);
    onTestFinished(() => void child.kill("SIGKILL"));
    let output = "";
    child.stdout.on("data", (text) => (output += text));
    await until(() => output.split("\n").length > 5);
    child.kill("SIGKILL");
    await once(child, "close");
    expect(await store.incr("n")).toBeGreaterThan(Number(output.trim().split("\n").at(-1)));
  }
});

test("closing lets writes finish, and refuses later ones", async () => {
  const { store, stores } = onDisk();
  const sum = store.incr("k");
  await stores.close();
  expect(await sum).toBe(1);
  await expect(store.get("k")).rejects.toEqual(withCode("STORE_FAILED", "closed"));
});

test("a store's library loads only when it is used", () => {
  const script = `
    import { createRequire } from "node:module";
    import { createServer } from ${JSON.stringify(new URL("../../dist/index.js", import.meta.url).href)};
    const loaded = () => ["lmdb", "@redis"].filter((name) => Object.keys(createRequire(import.meta.url).cache).some((path) => path.includes("node_modules/" + name) || path.includes("@" + name)));
    globalThis.report = () => console.log(JSON.stringify(loaded()));
    await (await createServer({ modules: ["./user.js"], log: { level: "error" } })).close();`;
  const cwd = temporaryFolder();
  writeFileSync(join(cwd, "main.mjs"), script);
  writeFileSync(
    join(cwd, "user.js"),
    'export default { async init_pf(api) { const store = api.store("s"); report(); await store.get("k"); report(); } };',
  );
  expect(String(execFileSync(process.execPath, ["main.mjs"], { cwd }))).toBe('[]\n["lmdb"]\n');
});
