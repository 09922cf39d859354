// What every store does, whatever keeps it.
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { serve as serveCommand } from "../cli/run.js";
import { times, withCode } from "../notifiers/threads.js";
import { seededBytes, sha256 } from "../support/random.js";
import { serveForAll, threaded, until } from "../support/server.js";

/** Values, and the bytes that stand for them. These hold for every release: add to them, and change none. */
export const STORED_FORMS: [key: string, value: string | Uint8Array, hex: string][] = [
  ["text", "h\u00e9\u{1f9f5}", "68c3a9f09fa7b5"],
  ["bom", "\ufeffa\r\n\0", "efbbbf610d0a00"],
  ["no text", "", ""],
  ["counter", "-42", "2d3432"],
  ["bytes", Uint8Array.of(0, 0xff, 0x41), "ff00ff41"],
  ["no bytes", new Uint8Array(), "ff"],
];

export function temporaryFolder() {
  const folder = mkdtempSync(join(tmpdir(), "heddle-store-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Makes the call that the body names, on the store "main". */
export const storeCaller = threaded(`
  const [call, ...args] = session.read_req_json();
  try {
    session.append_resp_body(JSON.stringify({ value: session.api.store("main")[call](...args) }));
  } catch ({ code, message }) {
    session.append_resp_body(JSON.stringify({ error: { code, message } }));
  }`);

export function threadStoreOf(server) {
  const calls = ["get", "set", "add", "delete", "incr"].map((call) => [
    call,
    async (...args) => {
      const { value, error } = (
        await server.fetch("/caller", { body: JSON.stringify([call, ...args]) })
      ).json();
      if (error) throw Object.assign(new Error(error.message), error);
      return value;
    },
  ]);
  return Object.fromEntries(calls);
}

/** @param url is that of a Redis, or nothing for the default. */
export async function storeSuite(url?: string) {
  const stores = url ? { main: { url }, "main:x": { url }, Main: { url }, shared: { url } } : {};
  const server = await serveForAll({
    stores,
    modules: {
      caller: storeCaller,
      bytes: threaded(`const store = session.api.store("main");
        store.set("blob", session.read_req_bytes());
        session.append_resp_body(store.get("blob"));`),
    },
  });
  const api = server.engine.core.sharedApi;

  describe.each([
    ["on the loop", api.store("main")],
    ["in a thread", threadStoreOf(server)],
  ])("%s", (place, store) => {
    const keyOf = (name: string) => `${place} ${name}`;

    test("set, get, add and delete", async () => {
      const key = keyOf("ключ/*");
      expect([await store.get(key), await store.delete(key)]).toEqual([undefined, false]);
      expect([await store.add(key, "one"), await store.add(key, "two"), await store.get(key)]).toEqual([
        true,
        false,
        "one",
      ]);
      expect([await store.set(key, ""), await store.get(key), await store.add(key, "x")]).toEqual([
        undefined,
        "",
        false,
      ]);
      expect([await store.delete(key), await store.get(key)]).toEqual([true, undefined]);
    });

    test("incr counts exactly, and leaves alone what it cannot add to", async () => {
      const key = keyOf("count");
      expect([await store.incr(key), await store.incr(key, -5), await store.get(key)]).toEqual([1, -4, "-4"]);
      await store.set(key, String(Number.MAX_SAFE_INTEGER - 1));
      expect(await store.incr(key)).toBe(Number.MAX_SAFE_INTEGER);
      await expect(store.incr(key)).rejects.toEqual(withCode("STORE_FAILED", "safe integer"));
      expect(await store.incr(key, -Number.MAX_SAFE_INTEGER)).toBe(0);
      for (const text of ["", "abc", "1.5", "007", "-0", " 1", "1e3", "9007199254740993"]) {
        await store.set(key, text);
        await expect(store.incr(key)).rejects.toEqual(withCode("STORE_FAILED", "not a whole number"));
        expect(await store.get(key)).toBe(text);
      }
    });

    test("a key goes when its time is up, unless set has renewed it", async () => {
      const keys = ["renewed", "kept", "long", "set", "added", "counted"].map(keyOf);
      const [renewed, kept, long, set, added, counted] = keys;
      await store.set(renewed, "v", 20);
      await store.set(renewed, "v");
      await store.incr(kept);
      await store.incr(kept, 1, 20);
      await store.set(long, "v", 3_600_000);
      await store.set(set, "v", 20);
      await store.add(added, "v", 20);
      await store.incr(counted, 1, 50);
      // Counting does not put the end off.
      await until(async () => (await store.incr(counted)) === 1);
      expect([await store.get(set), await store.delete(set), await store.add(added, "w")]).toEqual([
        undefined,
        false,
        true,
      ]);
      expect([await store.get(renewed), await store.get(kept), await store.get(long)]).toEqual([
        "v",
        "2",
        "v",
      ]);
    });

    test("of many at once, one add wins and no incr is lost", async () => {
      const won = await Promise.all(times(40, (index) => store.add(keyOf("prize"), `${index}`)));
      expect(won.filter(Boolean)).toHaveLength(1);
      expect(await store.get(keyOf("prize"))).toBe(`${won.indexOf(true)}`);
      const sums = await Promise.all(times(40, () => store.incr(keyOf("crowd"))));
      expect(sums.sort((a, b) => a - b)).toEqual(times(40, (index) => index + 1));
    });

    test("wrong arguments are refused", async () => {
      for (const [call, ...args] of [
        ["get", ""],
        ["get", 1],
        ["get", "k".repeat(1025)],
        ["get", "\ud800"],
        ["set", "k", { an: "object" }],
        ["set", "k", "\ud800"],
        ["set", "k", "v", 0],
        ["add", "k", "v", 1.5],
        ["incr", "k", 0.5],
      ])
        await expect(store[call as string](...args)).rejects.toEqual(withCode("INVALID_ARGUMENT"));
    });
  });

  test("text comes back as text and bytes as bytes, up to the limits", async () => {
    const store = api.store("main");
    for (const [key, value] of STORED_FORMS) {
      await store.set(key, value);
      expect(await store.get(key)).toStrictEqual(value);
    }
    await store.set("\0".repeat(1024), "longest");
    expect(await store.get("\0".repeat(1024))).toBe("longest");
    const body = seededBytes(1, 2 ** 24);
    expect(sha256((await server.fetch("/bytes", { body })).bytes)).toBe(sha256(body));
    await expect(store.set("k", new Uint8Array(2 ** 24 + 1))).rejects.toEqual(
      withCode("INVALID_ARGUMENT", "16 MiB"),
    );
  });

  test("calls take effect in order, without waiting for each other", async () => {
    const store = api.store("main");
    const answers = [store.set("o", "1"), store.get("o"), store.incr("o"), store.delete("o"), store.get("o")];
    expect(await Promise.all(answers)).toEqual([undefined, "1", 2, true, undefined]);
  });

  test("stores are apart, however alike their names", async () => {
    await api.store("main").set("x:k", "v");
    expect([await api.store("main:x").get("k"), await api.store("Main").get("x:k")]).toEqual([
      undefined,
      undefined,
    ]);
  });

  test("incr loses nothing across four workers, and outlives them", async () => {
    const folder = temporaryFolder();
    const counter = threaded(`const { api } = session;
      api.mutex("per process");
      const counts = Array.from({ length: 10 }, () => api.store("shared").incr("hits"));
      session.append_resp_body(JSON.stringify({ pid: process.pid, counts, seen: Number(api.store("shared").get("hits")) }));`);
    writeFileSync(join(folder, "counter.ts"), counter);
    writeFileSync(
      join(folder, "c.json"),
      JSON.stringify({ modules: { counter: { path: "./counter.ts" } }, stores }),
    );
    const start = (workers: string) =>
      serveCommand(folder, ["--config", "c.json", "--workers", workers, "--threads", "2"]);

    const four = await start("4");
    const answers = [];
    const pids = () => new Set(answers.map(({ pid }) => pid));
    const client = async () => {
      while (answers.length < 120 || pids().size < 4) {
        const text = await four.get();
        expect(text, four.output.stdout).toMatch(/^\{/);
        answers.push(JSON.parse(text));
      }
    };
    await Promise.all(times(12, client));
    const all = answers.flatMap(({ counts }) => counts).sort((a, b) => a - b);
    expect(all).toEqual(times(answers.length * 10, (index) => index + 1));
    expect(answers.filter(({ counts, seen }) => !(seen >= counts[9]))).toEqual([]);
    await four.sees("each of the 4 workers has its own");
    four.signal("SIGTERM");
    expect((await four.done).code).toBe(0);

    const one = await start("1");
    expect(JSON.parse(await one.get()).counts[0]).toBe(all.length + 1);
    one.signal("SIGTERM");
    expect((await one.done).stdout).not.toContain("has its own");
  });
}
