import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, resolve } from "node:path";
import { messageOf } from "../api/errors.js";
import { CommandError, EXIT_USAGE } from "./exit-codes.js";

const moduleText = (name: string): string => `import { defineModule, LSI_HDLR_DEFAULT_POOL } from "heddle";

export default defineModule({
  about: "Greets the client and counts the bytes of its request body",
  reqhandler: {
    ts_hdlr_ctx: LSI_HDLR_DEFAULT_POOL,
    // This runs in a pool thread, so it may block. Each thread has its own copy of this file's variables.
    begin_process(session) {
      let size = 0;
      for (const chunk of session.req_body_chunks()) size += chunk.length;
      session.set_resp_header("Content-Type", "text/plain; charset=utf-8");
      session.append_resp_body(\`Hello from ${name}. You sent \${size} bytes.\\n\`);
    },
  },
});
`;

const VITEST = 'import { test } from "vitest";';
const EITHER_RUNNER = '\nconst { test } = await import(process.env.VITEST ? "vitest" : "node:test");';

const testText = (name: string, runner: string): string => `import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { startServer } from "heddle/testing";
${runner}

const file = fileURLToPath(new URL("../modules/${name}.ts", import.meta.url));

test("${name} answers, and has no races", { timeout: 30_000 }, async () => {
  const server = await startServer({ modules: [file], race: true });
  try {
    // The detector finds a race between two requests even when they take turns.
    for (const body of ["one", "three"]) {
      const response = await server.fetch("/", { method: "POST", body });
      assert.equal(await response.text(), \`Hello from ${name}. You sent \${body.length} bytes.\\n\`);
    }
    assert.deepEqual(await server.races(), []);
  } finally {
    await server.close();
  }
});
`;

function isInstalled(name: string): boolean {
  const folders = createRequire(resolve("package.json")).resolve.paths(name) ?? [];
  return folders.some((folder) => existsSync(resolve(folder, name)));
}

/** `heddle new`: writes a module and its test below the working folder. */
export function createModule(given: string): void {
  const name = given.replace(/\.ts$/, "");
  if (!/^[\p{L}\p{N}_][\p{L}\p{N}_-]{0,99}$/u.test(name)) {
    throw new CommandError(
      `${JSON.stringify(given)} cannot name a module. Use letters, digits, - and _.`,
      EXIT_USAGE,
    );
  }
  // Node 20 runs no TypeScript, so without vitest the test is JavaScript.
  const hasVitest = isInstalled("vitest");
  const modulePath = `modules/${name}.ts`;
  const testPath = `test/${name}.test.${hasVitest ? "ts" : "mjs"}`;
  const files = new Map([
    [modulePath, moduleText(name)],
    [testPath, testText(name, hasVitest ? VITEST : EITHER_RUNNER)],
  ]);
  const taken = [...files.keys()].find(existsSync);
  if (taken) throw new CommandError(`${taken} exists already. Nothing was written.`);
  try {
    for (const path of files.keys()) mkdirSync(dirname(path), { recursive: true });
    for (const [path, text] of files) writeFileSync(path, text, { flag: "wx" });
  } catch (error) {
    throw new CommandError(`Cannot write the module: ${messageOf(error)}`);
  }
  console.log(`Wrote ${modulePath} and ${testPath}.
${isInstalled("heddle") ? "" : "The test imports heddle, which is not installed in this folder.\n"}
Serve it:  npx heddle serve ${modulePath} --watch
Test it:   ${hasVitest ? "npx vitest run" : "node --test"} ${testPath}`);
}
