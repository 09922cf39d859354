import { findHeader, isNamed, joinedHeader, trimBlanks } from "../../session/header-list.js";

const members = (list = ""): string[] => list.split(",").flatMap((member) => trimBlanks(member) || []);

/** An app's headers replace those that hooks have set, except for the two that accumulate. */
export function withPresets(presets: readonly string[], lines: string[]): string[] {
  if (presets.length === 0) return lines;
  const vary = findHeader(presets, "vary") < 0 ? undefined : joinedHeader(lines, "vary");
  const all: string[] = [];
  for (let i = 0; i < presets.length; i += 2) {
    const name = presets[i].toLowerCase();
    if (name === "set-cookie" || findHeader(lines, name) < 0) all.push(presets[i], presets[i + 1]);
  }
  if (vary === undefined) return all.concat(lines);
  for (let i = 0; i < lines.length; i += 2) if (!isNamed(lines[i], "vary")) all.push(lines[i], lines[i + 1]);
  all.push("Vary", [...new Set([...members(joinedHeader(presets, "vary")), ...members(vary)])].join());
  return all;
}

export function withoutHeaders(lines: readonly string[], ...lowerNames: string[]): string[] {
  return lines.filter((_, at) => !lowerNames.some((name) => isNamed(lines[at - (at % 2)], name)));
}
