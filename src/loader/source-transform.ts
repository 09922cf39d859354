/**
 * Rewrites one ES module before it is loaded. It gets JavaScript with the types stripped, that code's
 * source map as JSON, and the source's path. It returns the new code with a map that leads to the source.
 */
export type SourceTransform = (
  code: string,
  map: string | undefined,
  file: string,
) => { code: string; map: string };
