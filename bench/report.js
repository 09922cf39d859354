// Turns the rows into the tables and charts of docs/performance.md.
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { availableParallelism, cpus, totalmem } from "node:os";

const DOCS = new URL("../docs/", import.meta.url);
const PAGE = new URL("performance.md", DOCS);
/** The page says what each table holds: `<!-- bench NODE_MAJOR CASE... -->`. */
const SECTION = /(<!-- bench (\d+) (.*?) -->\n)[\s\S]*?(?=<!-- \/bench -->)/g;
const NODE_MAJOR = process.versions.node.split(".")[0];

export const TABLE_HEAD = "| Work | Heddle | Peer | Its figure | Ratio |\n|---|--:|---|--:|--:|";

const rounded = (number) => number.toLocaleString("en", { maximumSignificantDigits: 3 });

export function tableLines(rows) {
  return rows.map(({ work, unit, own, peer, peerFigure, ratio }, index) => {
    const subject = rows[index - 1]?.work === work ? ["", ""] : [work, `${rounded(own)} ${unit}`];
    const comparison = peer ? [peer, rounded(peerFigure), ratio.toFixed(ratio < 0.1 ? 3 : 2)] : ["", "", ""];
    return `| ${[...subject, ...comparison].join(" | ")} |`;
  });
}

/** A group of bars for each work, scaled to its own longest. */
function chart(rows) {
  const shapes = [];
  let y = 8;
  for (const work of new Set(rows.map((row) => row.work))) {
    const group = rows.filter((row) => row.work === work);
    const bars = [["Heddle", group[0].own], ...group.map((row) => [row.peer, row.peerFigure])];
    bars.sort((a, b) => b[1] - a[1]);
    shapes.push(`<text x="16" y="${y + 20}" font-weight="bold">${work} (${group[0].unit})</text>`);
    y += 30;
    for (const [name, figure] of bars) {
      const width = Math.max(1, Math.round((400 * figure) / bars[0][1]));
      shapes.push(
        `<text x="210" y="${y + 13}" text-anchor="end">${name}</text>`,
        `<rect x="220" y="${y}" width="${width}" height="17" fill="${name === "Heddle" ? "#1f6feb" : "#9aa4af"}"/>`,
        `<text x="${228 + width}" y="${y + 13}">${rounded(figure)}</text>`,
      );
      y += 22;
    }
  }
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 700 ${y + 12}" width="700" font-family="sans-serif" font-size="14" role="img">
<rect width="100%" height="100%" fill="#fff"/>
${shapes.join("\n")}
</svg>\n`;
}

/** The cases that the page shows for the Node that is running. */
export function publishedCases() {
  const sections = [...readFileSync(PAGE, "utf8").matchAll(SECTION)];
  return sections.flatMap(([, , major, cases]) => (major === NODE_MAJOR ? cases.split(" ") : []));
}

/** Rewrites each table of this Node whose cases have all run, and its chart if the page shows one. */
export function save(rowsByCase, { rounds, seconds }) {
  const hardware = `${availableParallelism()} cores of ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB`;
  const setting = `Node ${process.versions.node} on ${hardware}; ${rounds} rounds of ${seconds} s.`;
  const page = readFileSync(PAGE, "utf8");
  const rewrite = (old, mark, major, list) => {
    const cases = list.split(" ");
    if (major !== NODE_MAJOR || !cases.every((name) => rowsByCase.has(name))) return old;
    const rows = cases.flatMap((name) => rowsByCase.get(name));
    const image = `charts/${cases[0]}-${major}.svg`;
    if (page.includes(`(${image})`)) {
      mkdirSync(new URL("charts", DOCS), { recursive: true });
      writeFileSync(new URL(image, DOCS), chart(rows.filter((row) => row.peer)));
    }
    return [mark + TABLE_HEAD, ...tableLines(rows), "", setting, ""].join("\n");
  };
  writeFileSync(PAGE, page.replace(SECTION, rewrite));
}
