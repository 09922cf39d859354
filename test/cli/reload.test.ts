import { renameSync } from "node:fs";
import { Client } from "undici";
import { describe, expect, test } from "vitest";
import { project } from "../loader/project.js";
import { isRunning, saying, serve, threaded, until } from "./run.js";

const importing = (file: string) =>
  `import text from "${file}";${threaded("session.append_resp_body(text);")}`;
const exporting = (text: string) => `export default ${JSON.stringify(text)};`;

describe("SIGHUP", () => {
  test.each(["1", "2"])(
    "loses no request, on new or kept connections, with %s worker(s)",
    async (workers) => {
      const echo = (version: number) =>
        threaded(`session.append_resp_body(\`${version} \${process.pid} \${session.read_req_text()}\`);`);
      const { root, write } = project({ "m.ts": echo(0) });
      const server = await serve(root, ["m.ts", "--workers", workers, "--threads=2"]);
      const pids = new Set<number>();
      const LAST = 3;
      // POST, because a client may quietly repeat a GET that a closing connection dropped.
      const clients = [false, false, false, true, true].map(async (reset, id) => {
        const client = new Client(server.url);
        for (let n = 0, version = 0; version < LAST; n++) {
          const response = await client.request({ method: "POST", path: "/", body: `${id}-${n}`, reset });
          const [seen, pid, body] = (await response.body.text()).split(" ");
          expect([response.statusCode, body]).toEqual([200, `${id}-${n}`]);
          version = Number(seen);
          if (version < LAST) pids.add(Number(pid));
        }
        await client.close();
      });
      const reloads = async () => {
        for (let version = 1; version <= LAST; version++) {
          write("m.ts", echo(version));
          server.signal("SIGHUP");
          await server.sees("Reloaded", version);
          expect(await server.get()).toMatch(new RegExp(`^${version} `));
        }
      };
      await Promise.all([reloads(), ...clients]);
      expect(pids.size).toBeGreaterThanOrEqual(LAST);
      await until(() => ![...pids].some(isRunning));
    },
  );

  test("takes the new configuration; one that fails keeps the old workers and says why", async () => {
    const config = (handler: string) => JSON.stringify({ vhosts: [{ contexts: [{ uri: "/", handler }] }] });
    const { root, write } = project({
      "heddle.config.json": config("old"),
      "modules/old.ts": saying("old"),
      "modules/fresh.ts": "\nexport default {;",
    });
    const server = await serve(root, []);
    for (const [text, why] of [
      ["{", "heddle.config.json:1:2"],
      [config("frsh"), "Did you mean"],
      [config("fresh"), "fresh.ts:2:17"],
    ]) {
      write("heddle.config.json", text);
      server.signal("SIGHUP");
      await server.sees(why);
      expect(await server.get()).toBe("old");
    }
    expect(server.count("The reload failed")).toBe(3);
    write("modules/fresh.ts", saying("fresh"));
    server.signal("SIGHUP");
    await until(async () => (await server.get()) === "fresh");
  });

  test("new workers in which a module fails to start never take over", async () => {
    const { root, write } = project({ "m.ts": saying("one") });
    const server = await serve(root, ["m.ts"]);
    for (const [index, callback] of ["init_pf", "thread_init"].entries()) {
      write("m.ts", threaded("", `${callback}() { throw new Error("no database in ${callback}"); },`));
      server.signal("SIGHUP");
      await server.sees(`no database in ${callback}`);
      await server.sees("The module m did not start", index + 1);
      expect(await server.get()).toBe("one");
    }
  });

  test("replaces a worker whose event loop is stuck", async () => {
    const stick = `events: { stick() { writeSync(1, "stuck\\n"); Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0); } },`;
    const body = `if (session.get_req_uri() === "/stick") { session.create_event("stick"); session.sleep(60_000); }
      session.append_resp_body(String(process.pid));`;
    const { root } = project({
      "heddle.config.json": JSON.stringify({ limits: { shutdownTimeout: 0 } }),
      "m.ts": `import { writeSync } from "node:fs";${threaded(body, stick)}`,
    });
    const server = await serve(root, ["m.ts", "--config", "heddle.config.json"]);
    const stuck = await server.get();
    const inHand = server.get("/stick").catch(() => "cut");
    await server.sees("stuck\n");
    server.signal("SIGHUP");
    await server.sees("Reloaded");
    expect(await server.get()).toMatch(new RegExp(`^(?!${stuck}$)\\d+$`));
    expect(await inHand).toBe("cut");
    await until(() => !isRunning(Number(stuck)));
  });

  test("a reload that hangs gives way to the next", async () => {
    const { root, write } = project({ "m.ts": saying("one") });
    const server = await serve(root, ["m.ts"]);
    write("m.ts", 'console.log("stuck " + process.pid); await new Promise(() => {});');
    server.signal("SIGHUP");
    await server.sees("stuck");
    write("m.ts", saying("two"));
    server.signal("SIGHUP");
    expect(await server.get()).toBe("one");
    await until(async () => (await server.get()) === "two");
    await until(() => !isRunning(Number(/stuck (\d+)/.exec(server.output.stdout)?.[1])));
  });
});

test("--watch follows saves, through a syntax error and an import that is written later", async () => {
  const { root, path, write } = project({ "m.ts": importing("./text.js"), "text.ts": exporting("one") });
  const server = await serve(root, ["m.ts", "--watch"]);
  const serves = (text: string) => until(async () => (await server.get()) === text);

  write("text.ts", exporting("two"));
  await serves("two");

  write("text.ts", "export default");
  await server.sees("syntax error");
  expect(await server.get()).toBe("two");
  write("draft", exporting("three"));
  renameSync(path("draft"), path("text.ts"));
  await serves("three");

  write("m.ts", importing("./lib/later.js"));
  await server.sees("there is no such file");
  write("lib/later.ts", exporting("four"));
  await serves("four");
  write("lib/later.ts", exporting("five"));
  await serves("five");
});
