// Reports as SARIF 2.1.0, which GitHub's code scanning and editors read.
import { createHash } from "node:crypto";
import { isAbsolute, relative, sep } from "node:path";
import { pathToFileURL } from "node:url";
import { formatWho, TITLES } from "./format-report.js";
import { type RaceAccess, type RaceFrame, type RaceReport, type RaceSchedule, reportKey } from "./report.js";

const ROOT = "SRCROOT";
const KINDS = Object.keys(TITLES) as RaceReport["kind"][];

/** Braces in a message would be read as placeholders, and brackets as links. */
const messageOf = (text: string) => ({ text: text.replace(/[{}]/g, "$&$&").replace(/[[\]]/g, "\\$&") });

const isKnown = (frame: RaceFrame | null | undefined): frame is RaceFrame => !!frame && frame.line > 0;

class Writer {
  constructor(private readonly root: string) {}

  result(report: RaceReport): object {
    const { kind, message, accesses, schedule } = report;
    const known = accesses.filter(({ stack }) => isKnown(stack[0]));
    // Code scanning refuses a result with no location.
    const frame = known[0]?.stack[0] ?? schedule?.steps.findLast(({ at }) => isKnown(at))?.at;
    const key = reportKey(report).replaceAll(JSON.stringify(this.root).slice(1, -1), "");
    return {
      ruleId: kind,
      ruleIndex: KINDS.indexOf(kind),
      level: "error",
      message: messageOf(schedule ? `${message} Replay with --replay ${schedule.replay}` : message),
      locations: isKnown(frame) ? [this.location(frame)] : [],
      relatedLocations: known
        .slice(1)
        .map((access, index) => ({ id: index + 1, ...this.location(access.stack[0], describe(access)) })),
      stacks: known.map((access, index) => ({
        message: messageOf(`${index + 1}. ${describe(access)}`),
        frames: access.stack.map((each) => ({ location: this.location(each) })),
      })),
      ...(schedule && { codeFlows: this.codeFlows(schedule), properties: { replay: schedule.replay } }),
      partialFingerprints: { "heddle/v1": createHash("sha256").update(key).digest("hex") },
    };
  }

  private codeFlows({ steps, earlierSteps }: RaceSchedule): object[] {
    const flows = new Map<string, object[]>();
    for (const [index, step] of steps.entries()) {
      if (!isKnown(step.at)) continue;
      const id = formatWho(step);
      const location = {
        executionOrder: earlierSteps + index + 1,
        location: this.location(step.at, step.action),
      };
      flows.set(id, [...(flows.get(id) ?? []), location]);
    }
    return flows.size === 0
      ? []
      : [{ threadFlows: [...flows].map(([id, locations]) => ({ id, locations })) }];
  }

  private location({ file, line, column }: RaceFrame, text?: string): object {
    const path = relative(this.root, file);
    const isInside = !isAbsolute(path) && path.split(sep)[0] !== "..";
    const artifactLocation = isInside
      ? { uri: path.split(sep).map(encodeURIComponent).join("/"), uriBaseId: ROOT }
      : { uri: pathToFileURL(file).href };
    return {
      physicalLocation: { artifactLocation, region: { startLine: line, startColumn: Math.max(column, 1) } },
      ...(text && { message: messageOf(text) }),
    };
  }
}

const describe = (access: RaceAccess): string => `${access.op} by ${formatWho(access)}`;

/** Paths under `root` are written relative to it. */
export function toSarif(reports: RaceReport[], root: string, version: string): object {
  const writer = new Writer(root);
  const rules = KINDS.map((id) => ({ id, shortDescription: { text: TITLES[id] } }));
  return {
    $schema: "https://json.schemastore.org/sarif-2.1.0.json",
    version: "2.1.0",
    runs: [
      {
        tool: { driver: { name: "heddle race", version, rules } },
        originalUriBaseIds: { [ROOT]: { uri: pathToFileURL(root + sep).href } },
        results: reports.map((report) => writer.result(report)),
      },
    ],
  };
}
