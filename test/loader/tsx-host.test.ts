import { execFile } from "node:child_process";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { threaded } from "../support/server.js";
import { project } from "./project.js";

test("in a program that runs under tsx, a thread has one copy of the engine", async () => {
  const { path } = project({
    "m.ts": threaded(`try { session.set_status_code("x"); }
      catch (error) { session.append_resp_body(String(error instanceof lsi.HeddleError)); }`),
    "host.mts": `import { startServer } from "${pathToFileURL(resolve("dist/testing.js"))}";
      const server = await startServer({ modules: [process.argv[2]] });
      console.log(await (await server.fetch("/")).text());
      await server.close();`,
  });
  const args = ["--import", "tsx", path("host.mts"), path("m.ts")];
  expect((await promisify(execFile)(process.execPath, args)).stdout).toBe("true\n");
});
