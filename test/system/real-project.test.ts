// A project as a new user has it, installed from the tarball and the registry: TypeScript with path aliases,
// a React page, bcrypt, and pino with a transport. Half of its clients hang up while their hash is being made.
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect } from "node:net";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { project } from "../loader/project.js";
import { pack } from "../support/pack.js";
import { until } from "../support/server.js";

const CLIENTS = 8;
const ROUNDS = 6;
const env = { ...process.env, VITEST: undefined, NODE_ENV: "production" };

const FILES = {
  "tsconfig.json": JSON.stringify({
    compilerOptions: { jsx: "react-jsx", strict: true, paths: { "@/*": ["./src/*"] } },
  }),
  // Threads are retired all along, with hashes and log lines under way.
  "heddle.config.ts": `import { defineConfig } from "heddle";
    export default defineConfig({ modules: ["./src/shop.tsx"], pools: { default: { minThreads: 4, maxThreads: 4, maxRequests: 8 } } });`,
  "src/log.ts": `import pino from "pino";
    export const log = pino(pino.transport({ target: "pino/file", options: { destination: "orders.log" } }));`,
  "src/orders.ts": `import bcrypt from "bcrypt";
    import { log } from "@/log";
    export enum State { Charged = "charged", Written = "written" }
    export async function order(id: string, onCharged: () => void): Promise<string> {
      log.info({ id, state: State.Charged });
      onCharged();
      const hash = await bcrypt.hash(id, 9);
      log.info({ id, state: State.Written, valid: await bcrypt.compare(id, hash) });
      return hash;
    }`,
  "src/pages/Receipt.tsx": `import { useId } from "react";
    export const Receipt = ({ id, hash }: { id: string; hash: string }) => <p id={useId()} title={hash}>{id}</p>;`,
  "src/shop.tsx": `import { defineModule, LSI_HDLR_DEFAULT_POOL } from "heddle";
    import { renderToString } from "react-dom/server";
    import { order } from "@/orders";
    import { Receipt } from "@/pages/Receipt";
    export default defineModule({ reqhandler: { ts_hdlr_ctx: LSI_HDLR_DEFAULT_POOL, async begin_process(session) {
      const id = session.get_req_uri().slice(1);
      const hash = await order(id, () => {
        session.append_resp_body("<!doctype html>");
        session.flush();
      });
      session.append_resp_body(renderToString(<Receipt id={id} hash={hash} />));
    } } });`,
};

/** Leaves as soon as the answer begins, which is when the order has been charged. */
async function hangUp(url: string, id: string, abruptly: boolean) {
  const socket = connect(Number(new URL(url).port), "127.0.0.1");
  socket.write(`GET /${id} HTTP/1.1\r\nHost: shop\r\n\r\n`);
  await once(socket, "data");
  if (abruptly) socket.resetAndDestroy();
  else socket.destroy();
}

test("it installs quietly, and serves every order under load, in either kind of package", async () => {
  const { root, path, write } = project({ ...FILES, "package.json": "{}" });
  const packages = [await pack(root), "bcrypt@6", "pino@10", "react@19", "react-dom@19"];
  const args = ["install", "--no-audit", "--no-fund", "--prefer-offline", "--ignore-scripts", ...packages];
  const { stderr } = await promisify(execFile)("npm", args, { cwd: root, env });
  expect(stderr).not.toMatch(/deprecated|EBADENGINE|ERESOLVE/);

  for (const type of ["module", "commonjs"]) {
    write("package.json", JSON.stringify({ type }));
    write("orders.log", "");
    const child = spawn(path("node_modules/.bin/heddle"), ["serve", "--port", "0"], { cwd: root, env });
    onTestFinished(() => void child.kill("SIGKILL"));
    let output = "";
    for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (output += text));
    const url = await until(() => /Listening on (http:[\d/.:]+)/.exec(output)?.[1] ?? child.exitCode, 60_000);
    expect(url, output).toBeTypeOf("string");

    const ids: string[] = [];
    const client = async (_, number: number) => {
      for (let round = 0; round < ROUNDS; round++) {
        const id = `order-${number}-${round}`;
        ids.push(id);
        if (number % 2) await hangUp(url, id, round % 2 === 0);
        else
          expect(await (await fetch(`${url}/${id}`)).text()).toMatch(
            new RegExp(`^<!doctype html><p id=".+" title="\\$2b\\$09\\$.{53}">${id}</p>$`),
          );
      }
    };
    await Promise.all(Array.from({ length: CLIENTS }, client));
    child.kill("SIGTERM");
    expect(await once(child, "close"), output).toEqual([0, null]);
    expect(output).not.toMatch(/"level":"(?:error|warn)"|FATAL|Warning/);

    const lines = readFileSync(path("orders.log"), "utf8")
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line));
    expect(lines.map(({ id, state, valid }) => `${id} ${state} ${valid}`).sort()).toEqual(
      ids.flatMap((id) => [`${id} charged undefined`, `${id} written true`]).sort(),
    );
  }
}, 300_000);
