// npm run bench [-- CASE... --rounds N --seconds N --save --baseline FOLDER]. docs/performance.md has the method.
import { resolve } from "node:path";
import { parseArgs } from "node:util";
import * as apps from "./cases/apps.js";
import { baseline } from "./cases/baseline.js";
import { idle, startup } from "./cases/footprint.js";
import { http2 } from "./cases/http2.js";
import { locks } from "./cases/locks.js";
import * as race from "./cases/race.js";
import * as requests from "./cases/requests.js";
import { tables } from "./cases/shared-memory.js";
import { streams } from "./cases/streams.js";
import { beside, blocking, cpu } from "./cases/work.js";
import { publishedCases, save, TABLE_HEAD, tableLines } from "./report.js";

const CASES = {
  ...requests,
  http2,
  ...apps,
  cpu,
  blocking,
  beside,
  streams,
  startup,
  idle,
  ...race,
  locks,
  tables,
};

function refuse(problem) {
  console.error(problem);
  process.exit(2);
}

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: "string", default: "5" },
    seconds: { type: "string", default: "2" },
    save: { type: "boolean" },
    baseline: { type: "string" },
  },
});
const options = { rounds: Number(values.rounds), seconds: Number(values.seconds) };
const unknown = positionals.find((name) => !Object.hasOwn(CASES, name));
if (unknown) refuse(`There is no case "${unknown}". The cases are: ${Object.keys(CASES).join(", ")}`);
if (!Object.values(options).every((n) => Number.isInteger(n) && n > 0))
  refuse("--rounds and --seconds take whole numbers");

function chosenCases() {
  if (positionals.length > 0 || values.baseline) return positionals;
  if (!values.save) return Object.keys(CASES);
  const cases = publishedCases();
  return cases.length > 0
    ? cases
    : refuse(`docs/performance.md has no table for Node ${process.versions.node}`);
}

const print = (rows) => console.log(tableLines(rows).join("\n"));
const rowsByCase = new Map();
console.log(TABLE_HEAD);
if (values.baseline) print(await baseline({ ...options, baseline: resolve(values.baseline) }));
for (const name of chosenCases()) {
  rowsByCase.set(name, await CASES[name](options));
  print(rowsByCase.get(name));
  if (values.save) save(rowsByCase, options);
}
