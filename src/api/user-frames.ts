/** How a frame of the engine's names its file, with source maps or without. */
export const ENGINE_PLACES = ["dist", "src"].flatMap((folder) => {
  const { href, pathname } = new URL(`../../${folder}/`, import.meta.url);
  return [href, decodeURIComponent(pathname)];
});

/**
 * Starts a stack at the user's call into the engine, where there is one. The frames above it are dropped, or
 * else put at the end. This also runs as text in other threads, so it may use nothing from outside.
 */
export function userFramesFirst(stack: string, enginePlaces: string[], keepsAll = false): string {
  const lines = stack.split("\n");
  const isEngine = (line: string): boolean => enginePlaces.some((place) => line.includes(place));
  const first = lines.findIndex((line) => line.startsWith("    at "));
  const user = lines.findIndex(
    (line, at) => at >= first && /:\d+:\d+\)?$/.test(line) && !/[ (]node:/.test(line) && !isEngine(line),
  );
  if (first < 0 || user < 0 || !lines.slice(first, user).some(isEngine)) return stack;
  const above = lines.splice(first, user - first);
  return [...lines, ...(keepsAll ? ["    Inside that call:", ...above] : [])].join("\n");
}
