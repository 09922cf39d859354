// Sends a program's ES modules through the rewriter. CommonJS needs nothing here.
import fs from "node:fs";
import Module, { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import { rewriterFor } from "../install.js";
import { rewrite } from "../instrument/rewriter.js";
import { isCalledFrom } from "../reports/sites.js";
import { Replacements } from "../runtime/replacements.js";
import type { ThreadData } from "../thread-data.js";

/**
 * Node 20 runs loader hooks in one more thread for each thread, which would triple the cost of a schedule. Its own
 * loader reads modules with `fs.promises.readFile`, and that release line no longer changes.
 */
const readsThroughFs =
  process.versions.node.startsWith("20.") &&
  !/--(?:import|(?:experimental-)?loader)\b/.test(process.env.NODE_OPTIONS ?? "");

export function instrumentImports(data: ThreadData, isTyped: boolean): void {
  const rewriter = rewriterFor(data);
  let isHooked = false;
  function useHooks(): void {
    if (isHooked) return;
    isHooked = true;
    const loader: typeof import("../../loader/compile.js") = createRequire(import.meta.url)(
      "../../loader/compile.js",
    );
    loader.hookThread(rewriter);
  }
  if (isTyped || !readsThroughFs) return useHooks();

  process.setSourceMapsEnabled(true);
  const replacements = new Replacements();
  replacements.wrap(fs.promises, "readFile", (native, self, args) => {
    const [url] = args;
    const isModule =
      url instanceof URL && !url.pathname.endsWith(".json") && isCalledFrom("node:internal/modules/esm/load");
    if (!isModule) return Reflect.apply(native, self, args);
    // Read at once, modules also load in the same order every time.
    return new Promise((resolve) =>
      resolve(rewrite(fs.readFileSync(url, "utf8"), fileURLToPath(url), rewriter.data, true)),
    );
  });
  // With hooks of the program's own, modules are read in their thread.
  replacements.wrap(Module, "register", (native, self, args) => {
    useHooks();
    return Reflect.apply(native, self, args);
  });
}
