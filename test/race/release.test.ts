import { execFile } from "node:child_process";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { example } from "../support/server.js";

const built = (file) => JSON.stringify(pathToFileURL(resolve("dist", file)));

test("a closed detector's memory can be collected", async () => {
  const program = `
    const { resolveConfig } = await import(${built("config/resolve.js")});
    const { startEngine } = await import(${built("server.js")});
    async function startAndClose() {
      const engine = await startEngine({ ...resolveConfig({ modules: [process.argv[1]], log: { level: "warn" } }), race: true });
      await engine.close();
      return new WeakRef(engine.race.checker.state);
    }
    const first = await startAndClose();
    await startAndClose();
    const isKept = () => (gc(), first.deref() !== undefined);
    for (let tries = 0; tries < 100 && isKept(); tries++) await new Promise((done) => setTimeout(done, 20));
    console.log(isKept() ? "kept" : "collected");`;
  const args = ["--expose-gc", "--eval", `(async () => { ${program} })()`, example("mthello")];
  expect((await promisify(execFile)(process.execPath, args)).stdout).toBe("collected\n");
});
