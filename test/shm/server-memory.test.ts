import { spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, readdirSync, readlinkSync, statSync } from "node:fs";
import { resolve } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { ServerMemory } from "../../dist/cli/server-memory.js";
import { createLoopSharedApi } from "../../dist/shm/shared-api.js";
import { SharedService } from "../../dist/shm/shared-service.js";
import { heddle, serve, threaded, until } from "../cli/run.js";
import { project } from "../loader/project.js";
import { times, withCode } from "../notifiers/threads.js";
import { head, rawClient } from "../support/raw.js";

/** This process plays the controller, and has the memory open as a worker would. */
function processes() {
  const memory = new ServerMemory();
  onTestFinished(() => closeSync(memory.file));
  const warnings: unknown[][] = [];
  const log = { warn: (...parts) => warnings.push(parts) };
  const service = new SharedService({ root: "", workers: 1, stores: {}, memoryFile: memory.file, log });
  const api = createLoopSharedApi((request) => service.handle(request));

  /** `body` crosses as text, so it can use nothing around it. */
  function start(body: (api: any, words: Int32Array) => unknown) {
    const child = spawn(process.execPath, [resolve("test/shm/process.js"), String(body)], {
      stdio: ["ignore", "inherit", "inherit", memory.file],
    });
    onTestFinished(() => void child.kill("SIGKILL"));
    const ended = once(child, "exit").then(([code]) => {
      memory.workerEnded(child.pid, log);
      return code;
    });
    return { ended, kill: () => child.kill("SIGKILL") && ended };
  }
  return { api, start, warnings, words: new Int32Array(api.shared_buffer("words", 256)) };
}

describe.runIf(process.platform === "linux")("across processes", () => {
  test("tables, offsets and every kind of lock are one", async () => {
    const { api, start, words } = processes();
    const children = times(3, () =>
      start((api, words) => {
        api.barrier("start", 3).wait();
        const table = api.shm_htable_init(undefined, "t");
        api.once("block").call(() => {
          words[0]++;
          words[1] = api.shm_pool_init("t").alloc(3);
          table.off2ptr(words[1], 3).set([1, 2, 3]);
        });
        for (let round = 0; round < 5000; round++) {
          table.incr("n");
          api.mutex("m").run(() => words[2]++);
          api.spinlock("s").run(() => words[3]++);
          api.rwlock("rw").wrlock();
          words[4]++;
          api.rwlock("rw").unlock();
          api.semaphore("one", 1).wait();
          words[5]++;
          api.semaphore("one", 1).post();
        }
        api.mutex("m").run(() => {
          words[6]++;
          api.condition("all").broadcast();
          while (words[6] < 3) api.condition("all").wait(api.mutex("m"));
        });
      }),
    );
    expect(await Promise.all(children.map(({ ended }) => ended))).toEqual([0, 0, 0]);
    expect([words[0], ...words.subarray(2, 7)]).toEqual([1, 15_000, 15_000, 15_000, 15_000, 3]);
    expect(api.shm_htable_init(undefined, "t").incr("n", 0)).toBe(15_000);
    expect([...api.shm_pool_init("t").off2ptr(words[1], 3)]).toEqual([1, 2, 3]);
    expect(() => api.semaphore("one", 2)).toThrow(withCode("SHM_MISUSE", "does not match"));
  });

  test("a process that takes a lock over and over lets another have its turn", async () => {
    const { api, start, words } = processes();
    start((api, words) => {
      for (;;) api.mutex("m").run(() => Atomics.wait(words, 1, Atomics.store(words, 0, 1) - 1, 2));
    });
    await until(() => Atomics.load(words, 0));
    for (let turn = 0; turn < 5; turn++) {
      expect(await api.mutex("m").lock_async(10_000)).toBe("ok");
      api.mutex("m").unlock();
      Atomics.store(words, 0, 0);
      await until(() => Atomics.load(words, 0));
    }
  });

  test("the locks of a killed process pass on, and waiting for them does not block the loop", async () => {
    const { api, start, words, warnings } = processes();
    const holder = start((api, words) => {
      api.mutex("m").lock();
      api.rwlock("written").wrlock();
      api.rwlock("read").rdlock();
      api.once("o").call(() => Atomics.wait(words, 0, Atomics.store(words, 0, 1)));
    });
    await until(() => Atomics.load(words, 0));
    const waiting = api.mutex("m").lock_async();
    expect(api.rwlock("read").wrlock(0)).toBe("timed-out");
    await holder.kill();
    expect([await waiting, api.rwlock("written").rdlock(0), api.rwlock("read").wrlock(0)]).toEqual([
      "owner-died",
      "owner-died",
      "ok",
    ]);
    api.once("o").call(() => words[2]++);
    expect([words[2], warnings.length]).toEqual([1, 4]);
  });

  test("processes that are killed at any step leave the table whole", { timeout: 60_000 }, async () => {
    const { api, start, words } = processes();
    const pool = api.shm_pool_init("t", 8 * 2 ** 20);
    const table = api.shm_htable_init(pool, "t");
    // Every value is one byte over and over, and its length follows from that byte.
    const writer = (api, words) => {
      const table = api.shm_htable_init(undefined, "t");
      const large = [Buffer.alloc(2 ** 20 + 1, 1), Buffer.alloc(2 ** 20 + 2, 2)];
      for (let step = 0; ; step++) {
        table.set("large", large[step % 2]);
        for (let index = 0; index < 40; index++) {
          const byte = (step * 7 + index) % 256;
          const key = `${(step * 40 + index) % 997}`;
          if (byte % 5 === 0) table.delete(key);
          else table.set(key, Buffer.alloc(byte, byte));
        }
        if (step % 50 === 49) table.clear();
        Atomics.add(words, 0, 1);
      }
    };
    for (let round = 0; round < 6; round++) {
      const writers = times(2, () => start(writer));
      await until(() => Atomics.load(words, 0) > 60);
      await Promise.all(writers.map(({ kill }) => kill()));
      Atomics.store(words, 0, 0);
      const entries = table.entries();
      const torn = entries.filter(
        ([, value]) => !Buffer.alloc(value.length, value.length % 256).equals(value),
      );
      expect(torn.map(([key]) => String(key))).toEqual([]);
      expect(entries.every(([key]) => table.find(key))).toBe(true);
    }
    table.clear();
    // No block was lost either: only the table's header and buckets can split what is free.
    expect(pool.alloc(2 * 2 ** 20) && pool.alloc(2 * 2 ** 20)).toBeGreaterThan(0);
  });
});

describe.runIf(process.platform === "linux")("under heddle serve", () => {
  const app = threaded(
    `const { api } = session;
    const lock = api.mutex("m");
    const uri = session.get_req_uri();
    if (uri === "/crash") lock.run(() => process.kill(process.pid, "SIGKILL"));
    if (uri === "/spin") lock.run(() => { for (;;); });
    if (uri === "/child") return void session.append_resp_body(
      process.getBuiltinModule("node:child_process").execSync("ls -l /proc/self/fd"));
    const how = lock.run((result) => result);
    session.append_resp_body([api.shm_htable_init(undefined, "hits").incr("n"), how, process.pid].join(" "));`,
  );
  const site = (config = {}) =>
    project({
      "app.ts": app,
      "heddle.config.json": JSON.stringify({ sharedMemory: "server", modules: ["./app.ts"], ...config }),
    }).root;
  const memoryFilesOf = (pid) =>
    readdirSync(`/proc/${pid}/fd`)
      .map((descriptor) => `/proc/${pid}/fd/${descriptor}`)
      .filter(
        (path) =>
          statSync(path, { throwIfNoEntry: false })?.isFile() && readlinkSync(path).includes("memfd:heddle"),
      );

  test("memory spans workers, outlives a crash, a thread's end and a reload, and is one server's", async () => {
    const root = site({ workers: 2, pools: { default: { minThreads: 1, maxThreads: 2, runTimeout: "1s" } } });
    const [server, other] = await Promise.all([serve(root, []), serve(root, ["--workers", "1"])]);
    const answers = (await Promise.all(times(40, () => server.get()))).map((text) => text.split(" "));
    expect(answers.map(([count]) => Number(count)).sort((a, b) => a - b)).toEqual(times(40, (n) => n + 1));
    expect(new Set(answers.map(([, , pid]) => pid)).size).toBe(2);
    expect(await other.get()).toMatch(/^1 ok/);
    const files = [server.pid, answers[0][2]].flatMap(memoryFilesOf).map((path) => statSync(path));
    expect(files.map(({ mode, nlink }) => [mode & 0o777, nlink])).toEqual(times(2, () => [0o600, 0]));

    expect(await server.get("/child")).toSatisfy((list) => list.includes("0 ->") && !list.includes("memfd"));

    await server.get("/crash").catch(() => {});
    await server.sees("ended holding the mutex");
    expect(await server.get()).toMatch(/^41 owner-died/);
    await server.get("/spin");
    await server.sees("died holding the mutex");
    expect(await server.get()).toMatch(/^42 owner-died/);
    server.signal("SIGHUP");
    await server.sees("Reloaded");
    expect(await server.get()).toMatch(/^43 ok/);
  }, 60_000);

  test.each(["check", "serve"])("%s says what is missing where it cannot run", async (command) => {
    const run = heddle(site(), [command], { NODE_OPTIONS: "--no-addons" });
    const { code, stdout, stderr } = await run.done;
    expect([code === 0, stdout + stderr]).toEqual([
      false,
      expect.stringContaining("needs the optional package koffi"),
    ]);
  });

  test("uploadprogress reports an upload from any worker", async () => {
    const modules = ["uploadprogress", "mtsha256"].map((name) => resolve(`modules/${name}.ts`));
    const contexts = [
      { uri: "/progress", handler: "uploadprogress" },
      { uri: "/upload", handler: "mtsha256" },
    ];
    const server = await serve(site({ workers: 2, modules, vhosts: [{ contexts }] }), ["--threads", "2"]);
    const progress = async (id) => JSON.parse(await server.get(`/progress?X-Progress-ID=${id}`));
    const reaches = async (id, expected) => {
      await until(
        async () => JSON.stringify(await progress(id).catch(() => {})) === JSON.stringify(expected),
      );
      expect([await progress(id), await progress(id)]).toEqual([expected, expected]);
    };
    const upload = (id, header, start) =>
      rawClient(new URL(server.url), head(`PUT /upload?X-Progress-ID=${id}`, header) + start);

    const sized = await upload("a", "Content-Length: 10", "1234");
    await reaches("a", { state: "uploading", received: 4, size: 10 });
    sized.socket.write("567890");
    await reaches("a", { state: "done", received: 10, size: 10 });
    await upload("b", "Transfer-Encoding: chunked", "3\r\nabc\r\n0\r\n\r\n");
    await reaches("b", { state: "done", received: 3, size: null });
    const cut = await upload("c", "Content-Length: 10", "12");
    await reaches("c", { state: "uploading", received: 2, size: 10 });
    cut.socket.destroy();
    await reaches("c", { state: "error", received: 2, size: 10 });
  }, 60_000);
});
