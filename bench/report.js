// Turns the rows into the table and the chart of docs/performance.md.
import { readFileSync, writeFileSync } from "node:fs";
import { availableParallelism, cpus, totalmem } from "node:os";

const DOCS = new URL("../docs/", import.meta.url);
const GENERATED = /(?<=<!-- bench -->\n)[\s\S]*(?=<!-- \/bench -->)/;

export const TABLE_HEAD =
  "| Work | Heddle | Against | Its figure | Ratio | Target |\n|---|--:|---|--:|--:|---|";

const rounded = (number) => number.toLocaleString("en", { maximumSignificantDigits: 3 });

/** A target bounds the ratio, or the figure itself where there is no peer. */
export function tableLine({ work, unit, own, peer, peerFigure, ratio, atLeast, atMost }) {
  const judged = ratio ?? own;
  const bound = atLeast === undefined ? atMost && `≤ ${atMost}` : `≥ ${atLeast}`;
  const target = bound ? `${bound}${judged < atLeast || judged > atMost ? ", **missed**" : ""}` : "";
  const comparison = peer
    ? [peer, `${rounded(peerFigure)} ${unit}`, ratio.toFixed(ratio < 0.1 ? 3 : 2)]
    : ["", "", ""];
  return `| ${[work, `${rounded(own)} ${unit}`, ...comparison, target].join(" | ")} |`;
}

function chart(rows) {
  const bars = [["Heddle, in a thread", rows[0].own], ...rows.map((row) => [row.peer, row.peerFigure])];
  bars.sort((a, b) => b[1] - a[1]);
  const shapes = bars.map(([name, rate], index) => {
    const y = 48 + index * 30;
    const width = Math.round((400 * rate) / bars[0][1]);
    const label = name === "node:http" ? "node:http, no thread" : name;
    return `<text x="210" y="${y + 15}" text-anchor="end">${label}</text>
<rect x="220" y="${y}" width="${width}" height="21" fill="${name.startsWith("Heddle") ? "#1f6feb" : "#9aa4af"}"/>
<text x="${228 + width}" y="${y + 15}">${rounded(rate)}</text>`;
  });
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 700 ${60 + bars.length * 30}" width="700" font-family="sans-serif" font-size="14" role="img">
<rect width="100%" height="100%" fill="#fff"/>
<text x="20" y="28" font-weight="bold">Hello, 64 connections, two threads: requests a second</text>
${shapes.join("\n")}
</svg>\n`;
}

export function save(rows, { rounds, seconds }) {
  const hardware = `${availableParallelism()} cores of ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB`;
  const setting = `Measured on ${hardware}, with Node ${process.versions.node}: ${rounds} rounds of ${seconds} s.`;
  const page = new URL("performance.md", DOCS);
  const text = [setting, "", TABLE_HEAD, ...rows.map(tableLine), ""].join("\n");
  writeFileSync(page, readFileSync(page, "utf8").replace(GENERATED, text));
  writeFileSync(new URL("performance.svg", DOCS), chart(rows.filter((row) => row.charted)));
}
