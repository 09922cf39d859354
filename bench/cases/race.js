// What the race detector costs, and how fast it explores schedules.
import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { exploreProgram, exploreSchedules } from "../../dist/testing.js";
import { heddle } from "../servers.js";
import { compare, inTurns, median, underLoad } from "../turns.js";

const pathOf = (file) => fileURLToPath(new URL(file, import.meta.url));

export async function race(options) {
  const cases = [
    ["Shared counter", "counter", 64],
    ["Tight loop over shared memory", "tightloop", 1],
  ];
  const rows = [];
  for (const [work, name, connections] of cases) {
    const contestants = { on: heddle([name], { flags: ["--race"] }), "the detector off": heddle([name]) };
    const rates = await underLoad(
      contestants,
      { path: `/${name}`, connections, expected: /^\d+\n$/ },
      options,
    );
    rows.push(compare(`${work}, with --race`, rates, "on", "the detector off", "req/s"));
  }
  return rows;
}

/** Each figure includes starting the server or the program, as a user's run does. */
export async function schedules({ rounds }) {
  const subjects = {
    "Exploring four requests": () =>
      exploreSchedules(
        { modules: [pathOf("../modules/tickets.js")] },
        { requests: ["GET /"], copies: 4, schedules: 500 },
      ),
    "Exploring a program with two workers": () =>
      exploreProgram(pathOf("../../tsan-like-checks/workers/counter.uncaught-error.mjs"), {
        args: ["fixed"],
        schedules: 8,
      }),
  };
  const rates = await inTurns(Object.keys(subjects), rounds, async (work) => {
    const start = performance.now();
    const { reports, schedules, text } = await subjects[work]();
    assert.deepEqual(reports, [], text);
    return (schedules * 1000) / (performance.now() - start);
  });
  return Object.entries(rates).map(([work, samples]) => ({
    work,
    unit: "schedules/s",
    own: median(samples),
  }));
}
