// What the race detector costs.
import { heddle } from "../servers.js";
import { compare, underLoad } from "../turns.js";

export async function race(options) {
  const cases = [
    ["Shared counter", "counter", 64, { atLeast: 1 / 5 }],
    ["Tight loop over shared memory", "tightloop", 1],
  ];
  const rows = [];
  for (const [work, name, connections, target] of cases) {
    const contestants = { on: heddle([name], { flags: ["--race"] }), "the detector off": heddle([name]) };
    const rates = await underLoad(
      contestants,
      { path: `/${name}`, connections, expected: /^\d+\n$/ },
      options,
    );
    rows.push(compare(`${work}, with --race`, rates, "on", "the detector off", "req/s", target));
  }
  return rows;
}
