// Numbers as people write them in a configuration. Each reader gives undefined for what it does not understand.

function unitTable(rows: [factor: number, names: string][]): Map<string, number> {
  return new Map(rows.flatMap(([factor, names]) => names.split(" ").map((name) => [name, factor] as const)));
}

const SIZE_UNITS = unitTable([
  [1, "b byte bytes"],
  [2 ** 10, "k ki kib"],
  [2 ** 20, "m mi mib"],
  [2 ** 30, "g gi gib"],
  [2 ** 40, "t ti tib"],
  [1e3, "kb"],
  [1e6, "mb"],
  [1e9, "gb"],
  [1e12, "tb"],
]);

const TIME_UNITS = unitTable([
  [1, "ms msec millisecond milliseconds"],
  [1000, "s sec secs second seconds"],
  [60_000, "m min mins minute minutes"],
  [3_600_000, "h hr hrs hour hours"],
  [86_400_000, "d day days"],
]);

function readWithUnit(value: unknown, units: Map<string, number>): number | undefined {
  if (typeof value === "number") return value;
  if (typeof value !== "string") return undefined;
  const [, digits, unit] = /^(\d+(?:\.\d+)?|\.\d+)\s*([a-z]*)$/.exec(value.trim().toLowerCase()) ?? [];
  if (digits === undefined) return undefined;
  if (unit === "") return readCount(digits);
  const factor = units.get(unit);
  return factor && Math.round(Number(digits) * factor);
}

/** A number, or digits in quotes as an environment variable gives them. */
export function readCount(value: unknown): number | undefined {
  if (typeof value === "number") return value;
  return typeof value === "string" && /^[-+]?\d+$/.test(value.trim()) ? Number(value) : undefined;
}

export function readSize(value: unknown): number | undefined {
  return readWithUnit(value, SIZE_UNITS);
}

export function readDuration(value: unknown): number | undefined {
  return readWithUnit(value, TIME_UNITS);
}
