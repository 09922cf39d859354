import { createRequire } from "node:module";

const fold = (name: string): string => name.toLowerCase().replace(/[-_\s]/g, "");

/** The valid name that `name` was most likely meant to be, if any is close. */
export function nearest(name: string, valid: readonly string[]): string | undefined {
  // Only a failing start gets here, so no other start loads the library.
  const { distance }: typeof import("fastest-levenshtein") = createRequire(import.meta.url)(
    "fastest-levenshtein",
  );
  const given = fold(name).slice(0, 100);
  let best: { name: string; edits: number } | undefined;
  for (const candidate of valid) {
    const folded = fold(candidate);
    const edits = distance(given, folded);
    const overlaps =
      Math.min(given.length, folded.length) >= 3 && (folded.includes(given) || given.includes(folded));
    const isClose = overlaps || edits <= Math.ceil(Math.max(given.length, folded.length) / 2);
    if (isClose && edits < (best?.edits ?? Infinity)) best = { name: candidate, edits };
  }
  return best?.name;
}

/** Ends a message about an unknown name: with the nearest valid one, or else with all of them. */
export function suggestion(name: string, valid: readonly string[]): string {
  const near = nearest(name, valid);
  if (near !== undefined) return `Did you mean "${near}"?`;
  return valid.length > 0 ? `The choices are: ${valid.join(", ")}.` : "None is defined.";
}
