// Runs esbuild on one file. Node's hooks are synchronous, so this is too.
import { createRequire } from "node:module";
import { basename, extname } from "node:path";
import { pathToFileURL } from "node:url";
import type { Loader, Message, TransformOptions } from "esbuild";
import { IS_DEBUGGABLE } from "../diagnostics/debugger-pauses.js";
import { cached } from "../files/cache.js";
import { loadError } from "../files/load-error.js";

export interface Translation {
  code: string;
  error?: Finding;
  warnings: Finding[];
}
type Finding = { id: string; text: string; position: string };

/** A process for each file is quickest for a few. For more, esbuild keeps one, behind a thread. */
const FEW_FILES = 8;
const FUNCTION_NAME =
  /\b(?:class |function\*? )(?!__)([\w$]+)|\b(?!__)([\w$]+) = (?:async |function\b|class\b|\()/g;

const require = createRequire(import.meta.url);
let runs = 0;
let idle: NodeJS.Timeout | undefined;
let esbuild: typeof import("esbuild");

function compiler(): typeof esbuild {
  if (runs === 0 || runs === FEW_FILES) {
    // The setting is read when esbuild loads. This copy stays out of the cache, since modules may use esbuild too.
    const { env } = process;
    const own = new (require("node:module"))("esbuild");
    process.env = { ...env, ESBUILD_WORKER_THREADS: runs === 0 ? "0" : "1" };
    try {
      own.load(require.resolve("esbuild"));
    } finally {
      process.env = env;
    }
    esbuild = own.exports;
  }
  clearTimeout(idle);
  if (runs++ >= FEW_FILES) idle = setTimeout(stopCompiler, 1000).unref();
  return esbuild;
}

function stopCompiler(): void {
  void esbuild.stop();
  runs = 0;
}

function finding({ id, text, location }: Message): Finding {
  // esbuild counts bytes from 0; editors count characters from 1.
  const column = Buffer.from(location?.lineText ?? "").toString("utf8", 0, location?.column).length + 1;
  return { id, text, position: `${location?.line ?? 1}:${column}` };
}

function run(text: string, options: TransformOptions): Translation {
  try {
    const { code, warnings } = compiler().transformSync(text, options);
    // esbuild may rename a function. `keepNames` makes up for that, but slows closures and changes their text.
    const renamed = [...code.matchAll(FUNCTION_NAME)].some(([, a, b]) => !text.includes(a ?? b));
    if (renamed && !options.keepNames) return run(text, { ...options, keepNames: true });
    return { code, warnings: warnings.map(finding) };
  } catch (error) {
    const first = (error as { errors?: Message[] }).errors?.[0];
    if (!first?.location) throw error;
    return { code: "", error: finding(first), warnings: [] };
  }
}

export function tryTranslate(file: string, text: string, more?: TransformOptions): Translation {
  const options: TransformOptions = {
    target: `node${process.versions.node}`,
    platform: "node",
    loader: extname(file)
      .toLowerCase()
      .replace(/^\.[cm]?/, "") as Loader,
    // A name without its folder lets a new release of a project use the last one's translations.
    sourcefile: /^[\w.-]+$/.test(basename(file)) ? basename(file) : pathToFileURL(file).href,
    sourcemap: "inline",
    sourcesContent: IS_DEBUGGABLE || !!process.env.NODE_V8_COVERAGE,
    ...more,
  };
  return cached(JSON.stringify([require("esbuild/package.json").version, options, text]), () =>
    run(text, options),
  );
}

/** @param damaged some bytes were not text. In a comment they do no harm, but a string would silently change. */
export function translate(
  file: string,
  { text, damaged }: { text: string; damaged?: boolean },
  more?: TransformOptions,
) {
  const translation = tryTranslate(file, text, more);
  const { code, error } = translation;
  if (damaged && (error || code.includes("\\uFFFD"))) {
    const line = text.slice(0, text.indexOf("\uFFFD")).split("\n").length;
    throw loadError(`${file}:${line}`, "the file is not UTF-8 or UTF-16 text; save it as UTF-8");
  }
  if (error) throw loadError(`${file}:${error.position}`, `syntax error: ${error.text}`);
  return translation;
}
