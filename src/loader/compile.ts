import { realpathSync } from "node:fs";
import { resolve } from "node:path";
import { type FailedSources, loadError } from "./load-error.js";
import { createOutputFolder } from "./output-folder.js";
import { whyUnreadable } from "./read-text.js";
import { SourceGraph } from "./source-graph.js";
import type { SourceTransform } from "./source-transform.js";

export interface CompiledModules {
  /** One for each file given. The loop and any thread can `import()` it, with no loader hooks. */
  urls: string[];
  /** Every file of the user's that went into them. */
  sources: string[];
  /** Deletes the compiled files. Call it when no thread will load them any more. */
  dispose(): void;
}

/** Compiles files and the sources that they import. Each call gives fresh module instances. */
export async function compileModules(
  files: string[],
  options: { transform?: SourceTransform } = {},
): Promise<CompiledModules> {
  const folder = createOutputFolder();
  const graph = new SourceGraph(folder.path, options.transform);
  try {
    const paths = files.map(realPath);
    await graph.compile(paths);
    return {
      urls: paths.map((path) => graph.urlOf(path)),
      sources: [...graph.sources],
      dispose: folder.remove,
    };
  } catch (error) {
    folder.remove();
    (error as FailedSources).sources = [...files.map((file) => resolve(file)), ...graph.sources];
    throw error;
  }
}

function realPath(file: string): string {
  try {
    return realpathSync(file);
  } catch (error) {
    throw loadError(resolve(file), whyUnreadable(error));
  }
}
