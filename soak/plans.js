// What to ask of the server, and what must come back. A plan is plain data for `perform`.
import { createHash } from "node:crypto";
import { byteSource, masked, REQUEST_MASK, RESPONSE_MASK } from "./seeded.js";
import { FILE } from "./server.js";

const KiB = 1024;
const MiB = 1024 * KiB;

const small = ({ between }) => between(1, 2 ** between(0, 15));
/** Half are next to a power of two, where buffers end. */
const large = ({ between, pick }) =>
  pick([between(32 * KiB, 3 * MiB), 2 ** between(14, 21) + between(-1, 1)]);

function transfer(dice, size, action = dice.pick(["download", "echo", "digest"])) {
  const seed = dice.between(0, 2 ** 31);
  const isMasked = dice.between(0, 3) === 0;
  const declare = dice.pick(["", "yes"]);
  const piece = dice.between(Math.ceil(size / 200), 200 * KiB);
  const pool = dice.pick(["default", "default", "default", "mortal"]);
  const query = new URLSearchParams({ action, seed, size, piece, declare, pool });
  const path = `${isMasked ? "/masked" : ""}/${dice.pick(["threaded", "threaded", "loop"])}?${query}`;

  const bytes = byteSource(seed)(size);
  const body = action === "download" ? undefined : bytes;
  const seen = body && isMasked ? masked(body, REQUEST_MASK) : bytes;
  const answer = action === "digest" ? createHash("sha1").update(seen).digest() : seen;
  const expected = isMasked ? masked(answer, RESPONSE_MASK) : answer;
  return { path, body, headers: body && declare ? { "content-length": size } : {}, status: 200, expected };
}

const death = (action, outcome) => () => ({ path: `/threaded?pool=mortal&action=${action}`, ...outcome });

export const PLANS = {
  small: (dice) => transfer(dice, small(dice)),
  large: (dice) => transfer(dice, large(dice)),
  file: () => ({ path: "/file.bin", status: 200, expected: FILE }),
  abortEarly: (dice) => ({
    ...transfer(dice, dice.pick([small, large])(dice)),
    abortAtMs: dice.between(0, 10),
  }),
  abortUpload(dice) {
    const plan = transfer(dice, large(dice), dice.pick(["echo", "digest"]));
    return { ...plan, sendOnly: dice.between(1, plan.body.length - 1), abortAtMs: dice.between(1, 30) };
  },
  slowUpload: (dice) => ({
    ...transfer(dice, large(dice), dice.pick(["echo", "digest"])),
    trickleMs: dice.between(10, 60),
  }),
  // Larger than the kernel's buffers, so that the response is spooled or its handler blocks.
  slowDownload: (dice) => ({
    ...transfer(dice, dice.between(5 * MiB, 10 * MiB), dice.pick(["download", "download", "echo"])),
    stallMs: dice.between(250, 700),
  }),
  abortStalled: (dice) => ({ ...PLANS.slowDownload(dice), stallMs: 700, abortAtMs: dice.between(200, 600) }),
  exit: death("exit", { status: 500 }),
  strayThrow: death("strayThrow", { status: 500 }),
  exitMidway: death("exitMidway", { isCut: true }),
  stick: death("stick", { status: 504 }),
};

export const DEATHS = ["exit", "strayThrow", "exitMidway", "stick"];
export const SLOW = ["slowUpload", "slowUpload", "slowDownload", "abortStalled"];
export const BRISK = [
  ...Array(32).fill("small"),
  "large",
  "large",
  "file",
  "abortEarly",
  "abortEarly",
  "abortUpload",
];
