// Follows each guide as a reader would, in a new project that has the packed package installed.
// CONTRIBUTING.md says which blocks of a page are run, and how.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { fileNameOf, parsePage } from "../../scripts/markdown.js";
import { pack, repository } from "../support/pack.js";
import { until } from "../support/server.js";

const DEFAULT_PORT = 8088;
const scratch = mkdtempSync(join(tmpdir(), "heddle-guides-"));
const newProject = join(scratch, "shop");
const env = {
  ...process.env,
  VITEST: undefined,
  NODE_ENV: undefined,
  NO_COLOR: "1",
  npm_config_prefer_offline: "true",
  npm_config_audit: "false",
  npm_config_fund: "false",
  npm_config_update_notifier: "false",
};

function shell(script: string, cwd: string) {
  const child = spawn("bash", ["-c", `exec 2>&1\n${script}`], { cwd, env, detached: true, stdio: "pipe" });
  child.stdin.end();
  const job = {
    output: "",
    status: once(child, "close").then(([status]) => status),
    stop(signal: string) {
      try {
        process.kill(-child.pid!, signal);
      } catch {}
      return job.status;
    },
  };
  child.stdout.on("data", (text) => (job.output += text));
  return job;
}

async function succeed(script: string, cwd: string) {
  const job = shell(`set -e\n${script}`, cwd);
  expect(await job.status, `${script}\n${job.output}`).toBe(0);
}

const isPortFree = () =>
  new Promise((resolve) => {
    const probe = createServer().on("error", () => resolve(false));
    probe.listen(DEFAULT_PORT, "127.0.0.1", () => probe.close(() => resolve(true)));
  });

/** In what a page shows, "..." stands for any text. */
function patternOf(shown: string) {
  const parts = shown.trim().split(/\s*\.\.\.\s*/);
  return new RegExp(`^${parts.map((part) => part.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&")).join("[^]*")}$`);
}

async function runTranscript(text: string, cwd: string) {
  const steps = [...text.matchAll(/^\$ ((?:.*\\\n)*.*)((?:\n(?!\$ ).*)*)/gm)];
  expect(steps, text).not.toEqual([]);
  let status = 0;
  for (const [index, [, command, shown]] of steps.entries()) {
    const job = shell(`(exit ${status}); ${command}`, cwd);
    onTestFinished(() => job.stop("SIGKILL"));
    status = await job.status;
    expect(job.output.replaceAll("\r\n", "\n").trim(), command).toMatch(patternOf(shown));
    if (steps[index + 1]?.[1] !== "echo $?") expect(status, `${command}\n${job.output}`).toBe(0);
  }
}

async function serve(script: string, cwd: string) {
  await until(isPortFree, 60_000);
  const server = shell(script, cwd);
  onTestFinished(() => server.stop("SIGKILL"));
  const ready = until(() => server.output.includes(`:${DEFAULT_PORT}`), 60_000).then(() => "ready");
  expect(await Promise.race([ready, server.status]), `${script}\n${server.output}`).toBe("ready");
  return server;
}

beforeAll(async () => {
  await pack(scratch);
  mkdirSync(join(scratch, "checkout"));
  const { blocks } = parsePage(join(repository, "docs/getting-started.md"));
  await succeed(
    blocks.find(({ info }) => info.includes("setup")).lines.join("\n"),
    join(scratch, "checkout"),
  );
}, 300_000);

afterAll(() => rmSync(scratch, { recursive: true, force: true }));

const guides = readdirSync(join(repository, "docs/guides")).map((name) => `guides/${name}`);

test.each(["getting-started.md", ...guides])("%s works as written", { timeout: 300_000 }, async (page) => {
  const project = mkdtempSync(join(scratch, "project-"));
  cpSync(newProject, project, { recursive: true, verbatimSymlinks: true });
  const { blocks } = parsePage(join(repository, "docs", page));
  let server: ReturnType<typeof shell> | undefined;
  for (const block of blocks) {
    const [language, mark] = block.info;
    const text = block.lines.join("\n");
    const file = fileNameOf(block);
    if (mark === "fragment" || mark === "setup") continue;
    if (file) {
      mkdirSync(dirname(join(project, file)), { recursive: true });
      writeFileSync(join(project, file), `${text}\n`);
    } else if (mark === "serve") {
      await server?.stop("SIGINT");
      server = await serve(text, project);
    } else if (language === "sh") await succeed(text, project);
    else if (language === "console") await runTranscript(text, project);
    else throw new Error(`The block at line ${block.line} is neither run nor marked as a fragment`);
  }
  await server?.stop("SIGINT");
  expect(blocks.some(({ info }) => info[0] === "console")).toBe(true);
  await succeed("npx tsc --noEmit", project);
});
