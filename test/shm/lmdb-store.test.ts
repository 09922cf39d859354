import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import {
  closeSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
  writeSync,
} from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { open } from "lmdb";
import { describe, expect, onTestFinished, test } from "vitest";
import { createLoopStore } from "../../dist/shm/stores/store-api.js";
import { Stores } from "../../dist/shm/stores/stores.js";
import { times, withCode } from "../notifiers/threads.js";
import { seededBytes } from "../support/random.js";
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
    console.log("%s", String(await Promise.all([store.get("k"), tooMuch(), store.get("k")])));
    await stores.close();`,
  );
  const output = execFileSync("sh", ["-c", 'ulimit -f 2000 && exec "$@"', "sh", process.execPath, ...args], {
    stdio: "pipe",
    env: { ...process.env, FORCE_COLOR: "0" },
  });
  expect(String(output)).toBe("1 HEDDLE_STORE_FAILED 2 HEDDLE_STORE_FAILED\n2,HEDDLE_STORE_FAILED,2\n");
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

describe("a damaged file", () => {
  async function filled() {
    const disk = onDisk();
    await Promise.all(times(2000, (index) => disk.store.set(`k${index}`, "v".repeat(200))));
    const file = join(disk.folder, "data.mdb");
    const other = createLoopStore("other", (request) => disk.stores.run(request));
    return { ...disk, file, other, whole: readFileSync(file) };
  }

  test.each([0, 100, 65_536])(
    "cut to %d bytes while open fails its own calls, until it is restored",
    async (size) => {
      const { store, other, file, whole, folder } = await filled();
      truncateSync(file, size);
      const failed = { status: "rejected", reason: withCode("STORE_FAILED", folder) };
      for (const value of [1, 2]) {
        const outcomes = await Promise.allSettled([
          store.get("k999"),
          other.incr("n"),
          store.set("k999", "w"),
        ]);
        expect(outcomes).toEqual([failed, { status: "fulfilled", value }, failed]);
      }
      expect(statSync(file).size).toBe(size);
      writeFileSync(file, whole);
      expect(await store.get("k999")).toBe("v".repeat(200));
    },
  );

  test("with garbage in its pages fails calls", async () => {
    const { store, file, whole } = await filled();
    const descriptor = openSync(file, "r+");
    writeSync(descriptor, seededBytes(1, whole.length - 8192), 0, whole.length - 8192, 8192);
    closeSync(descriptor);
    await expect(store.get("k999")).rejects.toEqual(withCode("STORE_FAILED"));
    await expect(store.incr("n")).rejects.toEqual(withCode("STORE_FAILED"));
  });

  test("with a record that is too short fails that key alone, which can be deleted", async () => {
    const { store, openRaw } = onDisk();
    await openRaw().put(Buffer.from("short"), Buffer.of(1));
    const [short, sum] = await Promise.allSettled([store.get("short"), store.incr("n")]);
    expect([short.reason, sum.value]).toEqual([withCode("STORE_FAILED"), 1]);
    expect([await store.delete("short"), await store.get("short")]).toEqual([true, undefined]);
  });
});

test("opening waits for another process's write without blocking the loop", async () => {
  const { store, openRaw } = onDisk();
  const db = openRaw();
  let sum: Promise<number> | undefined;
  // The transaction, and so the write lock, lasts until this loop has turned.
  await db.transaction(async () => {
    db.put(Buffer.from("n"), Buffer.from(`${NO_EXPIRY}34`, "hex"));
    sum = store.incr("n");
    for (let turn = 0; turn < 100; turn++) await new Promise(setImmediate);
  });
  expect(await sum).toBe(5);
});

test("more large values than one message holds are answered in order", async () => {
  const { store } = onDisk();
  const calls = times(4, (index) => [store.set("k", `${index}`.repeat(3e6)), store.get("k"), store.get("k")]);
  const answers = await Promise.all(calls.flat());
  expect(answers.map((text) => text?.[0] ?? "-").join("")).toBe("-00-11-22-33");
});

test("a first use with no descriptor to spare fails, and a later one works", () => {
  const args = processWithStore(
    temporaryFolder(),
    `const { openSync, closeSync } = await import("node:fs");
    const taken = [];
    try { for (;;) taken.push(openSync("/dev/null")); } catch {}
    const code = await store.incr("k").catch((error) => error.code + " " + /EMFILE/.test(error.message));
    taken.forEach((descriptor) => closeSync(descriptor));
    console.log("%s", code + " " + await store.incr("k"));`,
  );
  const output = execFileSync("sh", ["-c", 'ulimit -n 100 && exec "$@"', "sh", process.execPath, ...args]);
  expect(String(output)).toBe("HEDDLE_STORE_FAILED true 1\n");
});
