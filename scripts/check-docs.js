// Checks README.md, CONTRIBUTING.md and docs/, or the pages given: every `ts` sample must compile against the built
// package, and every relative link must lead to a file and a heading that exist.
//
// A sample marked `ts fragment` is left out. One that begins with a comment such as `// modules/app.ts` gets
// that name, so that the page's other samples can import it.
import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join, relative, resolve } from "node:path";
import { unescape as percentDecode } from "node:querystring";
import { fileURLToPath } from "node:url";
import { fileNameOf, parsePage } from "./markdown.js";

const root = fileURLToPath(new URL("..", import.meta.url));

const COMPILER_OPTIONS = {
  strict: true,
  target: "es2023",
  lib: ["es2024"],
  module: "nodenext",
  moduleDetection: "force",
  types: ["node"],
  allowImportingTsExtensions: true,
  skipLibCheck: true,
  noEmit: true,
};

/** The anchors that GitHub gives a page. */
function anchorsOf(page) {
  const anchors = new Set();
  for (const { text } of parsePage(page).prose) {
    for (const [, id] of text.matchAll(/<a (?:id|name)="([^"]+)"/g)) anchors.add(id);
    const heading = /^#{1,6}\s+(.*?)\s*$/.exec(text)?.[1];
    if (heading === undefined) continue;
    const words = heading.replace(/\[([^\]]*)\]\([^)]*\)/g, "$1").toLowerCase();
    const slug = words.replace(/[^\p{L}\p{N}_ -]/gu, "").replaceAll(" ", "-");
    let anchor = slug;
    for (let n = 1; anchors.has(anchor); n++) anchor = `${slug}-${n}`;
    anchors.add(anchor);
  }
  return anchors;
}

function* checkLinks(page) {
  const { prose, unclosed } = parsePage(page);
  if (unclosed) yield { page, line: unclosed.line, message: "This code block is never closed" };
  for (const { text, line } of prose) {
    const links = text
      .replace(/(`+).*?\1/g, "code")
      .matchAll(/(?:\]\(|^\[[^\]]+\]: +|\b(?:src|href)=")([^\s)"]+)/g);
    for (const [, link] of links) {
      if (/^[a-z][a-z\d+.-]*:/i.test(link)) continue;
      const [path, anchor] = link.split("#").map((part) => percentDecode(part));
      const target = path === "" ? page : resolve(dirname(page), path);
      if (!existsSync(target)) yield { page, line, message: `The link ${link} leads to no file` };
      else if (anchor && target.endsWith(".md") && !anchorsOf(target).has(anchor))
        yield { page, line, message: `The link ${link} leads to no heading` };
    }
  }
}

/** Returns each sample's place in its page, by the name of its file under `folder`. */
function writeSamples(pages, folder) {
  const samples = new Map();
  for (const [number, page] of pages.entries()) {
    for (const block of parsePage(page).blocks) {
      const { info, line, lines } = block;
      if (!/^(?:ts|typescript)$/.test(info[0]) || info.includes("fragment")) continue;
      const name = fileNameOf(block) ?? "sample.ts";
      const file = samples.has(`${number}/${name}`) ? `${number}/${name}.${line}.ts` : `${number}/${name}`;
      mkdirSync(dirname(join(folder, file)), { recursive: true });
      writeFileSync(join(folder, file), lines.join("\n"));
      samples.set(file, { page, line });
    }
  }
  return samples;
}

function checkSamples(pages) {
  // Inside the package, "heddle" resolves through its own exports map, and other packages are at hand.
  mkdirSync(join(root, ".heddle"), { recursive: true });
  const folder = mkdtempSync(join(root, ".heddle", "samples-"));
  try {
    const samples = writeSamples(pages, folder);
    if (samples.size === 0) return { count: 0, faults: [] };
    writeFileSync(join(folder, "tsconfig.json"), JSON.stringify({ compilerOptions: COMPILER_OPTIONS }));
    const tsc = [join(root, "node_modules/typescript/bin/tsc"), "--pretty", "false"];
    const { status, stdout, stderr } = spawnSync(process.execPath, tsc, { cwd: folder, encoding: "utf8" });
    const faults = [...stdout.matchAll(/^(\S+)\((\d+),\d+\): error (.*(?:\n .*)*)/gm)].map(
      ([, file, row, message]) => {
        const { page = resolve(folder, file), line = 0 } = samples.get(file) ?? {};
        return { page, line: line + Number(row), message };
      },
    );
    if (status !== 0 && faults.length === 0) throw new Error(`tsc failed:\n${stdout}${stderr}`);
    return { count: samples.size, faults };
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

function allPages() {
  const docs = readdirSync(join(root, "docs"), { recursive: true }).filter((name) => name.endsWith(".md"));
  const top = readdirSync(root).filter((name) => name.endsWith(".md"));
  return [...top.map((name) => join(root, name)), ...docs.map((name) => join(root, "docs", name))];
}

if (!existsSync(join(root, "dist/index.d.ts"))) {
  console.error("The samples are checked against dist/. Run npm run build first.");
  process.exit(1);
}
const pages = process.argv.length > 2 ? process.argv.slice(2).map((page) => resolve(page)) : allPages();
const samples = checkSamples(pages);
const faults = [...pages.flatMap((page) => [...checkLinks(page)]), ...samples.faults];
for (const { page, line, message } of faults) console.error(`${relative(".", page)}:${line}: ${message}`);
console.log(`Pages: ${pages.length}. Samples: ${samples.count}. Faults: ${faults.length}.`);
process.exitCode = faults.length > 0 ? 1 : 0;
