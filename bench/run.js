// npm run bench [-- CASE... --rounds N --seconds N --save]. docs/performance.md gives the method.
import { parseArgs } from "node:util";
import { idle, startup } from "./cases/footprint.js";
import { locks } from "./cases/locks.js";
import { race } from "./cases/race.js";
import { hello, json, latency, loop, variants } from "./cases/requests.js";
import { appends, streams } from "./cases/streams.js";
import { beside, blocking, cpu } from "./cases/work.js";
import { save, TABLE_HEAD, tableLine } from "./report.js";

const CASES = {
  hello,
  variants,
  latency,
  json,
  loop,
  cpu,
  blocking,
  beside,
  streams,
  appends,
  startup,
  idle,
  race,
  locks,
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
  },
});
const options = { rounds: Number(values.rounds), seconds: Number(values.seconds) };
const unknown = positionals.find((name) => !Object.hasOwn(CASES, name));
if (unknown) refuse(`There is no case "${unknown}". The cases are: ${Object.keys(CASES).join(", ")}`);
if (!Object.values(options).every((n) => Number.isInteger(n) && n > 0))
  refuse("--rounds and --seconds take whole numbers");
if (values.save && positionals.length > 0) refuse("--save writes the whole table, so it needs every case");

console.log(TABLE_HEAD);
const rows = [];
for (const name of positionals.length > 0 ? positionals : Object.keys(CASES)) {
  for (const row of await CASES[name](options)) {
    rows.push(row);
    console.log(tableLine(row));
  }
}
if (values.save) save(rows, options);
