// A replay token is a schedule's choices, so it does not depend on the strategy that found them.
//
//   r1 | base64url of varints: the subject's hash, copies, the data seed, then each run's task and turns |
import { invalidArgument } from "../../api/arguments.js";
import { HeddleError } from "../../api/errors.js";
import { MAX_RUNS, MAX_TASKS } from "../schedule/board.js";
import type { Run } from "../schedule/plan.js";
import { hashText } from "../shared/name-table.js";
import type { Schedule, Subject } from "./subject.js";

const PREFIX = "r1";
const MAX_COPIES = 16;

const hashOf = ({ identity }: Pick<Subject, "identity">): number => hashText(identity) >>> 18;

export function encodeToken(
  subject: Pick<Subject, "identity">,
  { copies, plan }: Schedule,
  runs: Run[],
): string {
  const bytes: number[] = [];
  for (let number of [hashOf(subject), copies, plan.dataSeed, runs.length, ...runs.flat()]) {
    for (; number >= 0x80; number = Math.floor(number / 0x80)) bytes.push(0x80 + (number % 0x80));
    bytes.push(number);
  }
  return PREFIX + Buffer.from(bytes).toString("base64url");
}

export function decodeToken(subject: Pick<Subject, "identity">, token: unknown): Schedule {
  const numbers: number[] = [];
  let [number, scale] = [0, 1];
  const text = typeof token === "string" && /^r1[\w-]+$/.test(token) ? token.slice(PREFIX.length) : "";
  for (const byte of Buffer.from(text, "base64url")) {
    number += (byte % 0x80) * scale;
    scale *= 0x80;
    if (byte >= 0x80) continue;
    numbers.push(number);
    [number, scale] = [0, 1];
  }
  const [hash, copies, dataSeed, count, ...flat] = numbers;
  const isWhole =
    scale === 1 && flat.length === count * 2 && count <= MAX_RUNS && copies >= 1 && copies <= MAX_COPIES;
  if (!isWhole || flat.some((each, at) => each >= (at % 2 ? 2 ** 31 : MAX_TASKS)))
    throw invalidArgument("A replay token", "the whole of one that a report printed", token);
  if (hash !== hashOf(subject)) {
    const message =
      "This replay token was made with other requests or arguments. Pass the same ones, in the same order";
    throw new HeddleError("HEDDLE_INVALID_ARGUMENT", message);
  }
  const runs = Array.from({ length: count }, (_, at): Run => [flat[at * 2], flat[at * 2 + 1]]);
  return { copies, plan: { mode: "script", runs, dataSeed } };
}
