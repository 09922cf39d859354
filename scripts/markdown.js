// What the checks of the manual share.
import { readFileSync } from "node:fs";

/** Splits a page into its fenced blocks and its other lines. */
export function parsePage(page) {
  const prose = [];
  const blocks = [];
  let open;
  for (const [index, text] of readFileSync(page, "utf8").split(/\r?\n/).entries()) {
    const [, fence, info] = /^\s*(`{3,}|~{3,})([^`]*)$/.exec(text) ?? [];
    if (open && fence?.startsWith(open.fence) && info.trim() === "") open = undefined;
    else if (open) open.lines.push(text);
    else if (!fence) prose.push({ text, line: index + 1 });
    else {
      open = { fence, info: info.trim().split(/\s+/), line: index + 1, lines: [] };
      blocks.push(open);
    }
  }
  return { prose, blocks, unclosed: open };
}

/** The file that a block stands for, if it begins with a comment such as `// modules/app.ts` or `# .env`. */
export function fileNameOf({ lines }) {
  return /^\s*(?:\/\/|#) ((?:[\w.-]+\/)*[\w.-]*\.\w+)(?::|$)/.exec(lines[0] ?? "")?.[1];
}
