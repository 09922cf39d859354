// What each file passes through as it loads. On an older Node this runs in the thread for loader hooks.
import { readdirSync, readFileSync, statSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, resolve } from "node:path";
import { cached } from "../../files/cache.js";
import type { Finding } from "../reports/findings.js";
import { Guards } from "../shared/guards.js";
import { Journal } from "../shared/journal.js";
import { isExcluded, MAX_PACKAGE_FILE, packageOf, withAtomicsOnly } from "./left-out.js";

export interface RewriterData {
  /** Packages to leave out. */
  readonly exclude: readonly string[];
  readonly isProgram: boolean;
  /** The way for warnings. */
  readonly journal: SharedArrayBuffer;
  readonly guards: SharedArrayBuffer;
}

const MAP_COMMENT = /\/\/# sourceMappingURL=(\S+)\s*$/;
const require = createRequire(import.meta.url);
let isLoadingParser = false;
let build: string | undefined;

/** Changes with the rewrite and the models that it knows. npm gives every file of a package the same date. */
function buildOf(): string {
  const stamps = ["./", "../runtime/"].flatMap((folder) => {
    const url = new URL(folder, import.meta.url);
    const names = readdirSync(url).filter((name) => name.endsWith(".js"));
    return names.map((name) => statSync(new URL(name, url)).size);
  });
  return `${require("../../../package.json").version} ${stamps}`;
}

/** The source map that a file names, if it has one that can be read. */
function ownMapOf(code: string, file: string): { text: string; path: string } | undefined {
  const url = MAP_COMMENT.exec(code.slice(code.lastIndexOf("//# sourceMappingURL=")))?.[1];
  if (url === undefined) return undefined;
  if (url.startsWith("data:"))
    return { text: Buffer.from(url.slice(url.indexOf(",") + 1), "base64").toString(), path: file };
  try {
    const path = resolve(dirname(file), url);
    return { text: readFileSync(path, "utf8"), path };
  } catch {
    return undefined;
  }
}

/** The parser is loaded only when the cache has no answer. */
function loadTransform(): typeof import("./transform.js") {
  isLoadingParser = true;
  try {
    return require("./transform.js");
  } finally {
    isLoadingParser = false;
  }
}

/** Returns the code to run in place of `code`, with an inline source map if it differs. */
export function rewrite(code: string, file: string, data: RewriterData, isCommonJs = false): string {
  if (isLoadingParser) return code;
  const warn = (warning: string) =>
    new Journal<Finding>(data.journal, new Guards(data.guards)).append({ warning });
  const name = packageOf(file);
  if (name !== undefined && isExcluded(name, data.exclude)) return withAtomicsOnly(code);
  if (name !== undefined && code.length > MAX_PACKAGE_FILE) {
    warn(
      `${file} is over 1 MiB, so only its atomics are checked. To leave it out quietly: --exclude ${name}`,
    );
    return withAtomicsOnly(code);
  }

  build ??= buildOf();
  const own = ownMapOf(code, file);
  const result = cached(["race", build, file, isCommonJs, own?.text, code].join("\0"), () => {
    const { instrument, withAbsoluteSources } = loadTransform();
    const warnings: string[] = [];
    const map = own && withAbsoluteSources(own.text, own.path);
    const made = instrument(code, map, file, (warning) => warnings.push(warning), isCommonJs);
    const inline = `\n//# sourceMappingURL=data:application/json;base64,${Buffer.from(made.map).toString("base64")}`;
    return { warnings, code: made.code === code ? null : made.code + inline };
  });
  for (const warning of result.warnings) warn(warning);
  return result.code ?? code;
}
