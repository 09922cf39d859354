// Turns one source file into JavaScript that this Node runs. The result does not depend on the file's place.
import { createRequire } from "node:module";
import { extname } from "node:path";
import type { Message, TransformOptions, TransformResult } from "esbuild";
import { messageOf } from "../api/errors.js";
import { loadError } from "./load-error.js";
import { type FileText, readText, whyUnreadable } from "./read-text.js";
import { type ScannedCode, scanImports } from "./scan-imports.js";
import { readCached, trimCache, writeCached } from "./translation-cache.js";

export interface Translation extends ScannedCode {
  format: "module" | "commonjs";
  /** Source map JSON. */
  map: string;
  /** The first key that an object literal has twice, and its `line:column`. */
  repeatedKey?: { problem: string; position: string };
}

/** Raise this when the shape or the making of a {@link Translation} changes: it keys the cache. */
const REVISION = 1;
const COMMONJS_SIGNS = /\bmodule\.exports\b|\bexports(\.|\[|, "__esModule")|\brequire\(/;

const require = createRequire(import.meta.url);
let compiler: typeof import("esbuild") | undefined;
let compilerUsers = 0;

/** Runs work that may translate. The compiler is a child process, which is stopped when no work needs it. */
export async function withCompiler<T>(work: () => Promise<T>): Promise<T> {
  compilerUsers++;
  try {
    return await work();
  } finally {
    if (--compilerUsers === 0 && compiler) {
      void compiler.stop();
      compiler = undefined;
      trimCache();
    }
  }
}

/** Call inside {@link withCompiler}. */
export async function translate(file: string): Promise<Translation> {
  const { text, damaged } = readSource(file);
  const extension = extname(file).toLowerCase();
  const options = optionsFor(extension);
  const input = JSON.stringify([REVISION, require("esbuild/package.json").version, extension, options, text]);
  let translation = readCached<Translation>(input);
  if (!translation) {
    const { code, map, warnings } = await runCompiler(file, text, options).catch((error) => {
      throw damaged ? encodingError(file, text) : error;
    });
    const scanned = await scanImports(code.replace(/^#!/, "//"));
    const repeated = warnings.find((warning) => warning.id === "duplicate-object-key");
    translation = {
      ...scanned,
      format: formatOf(extension, scanned),
      map,
      repeatedKey: repeated && { problem: repeated.text, position: positionOf(repeated) },
    };
    writeCached(input, translation);
  }
  // In a comment such bytes do no harm, but in a string they would silently become other text.
  if (damaged && translation.code.includes("\\uFFFD")) throw encodingError(file, text);
  return translation;
}

function encodingError(file: string, text: string): Error {
  const line = text.slice(0, text.indexOf("\uFFFD")).split("\n").length;
  return loadError(`${file}:${line}`, "the file is not UTF-8 or UTF-16 text; save it as UTF-8");
}

function readSource(file: string): FileText {
  try {
    return readText(file);
  } catch (error) {
    throw loadError(file, whyUnreadable(error));
  }
}

function optionsFor(extension: string): TransformOptions {
  const common: TransformOptions = {
    target: `node${process.versions.node}`,
    platform: "node",
    sourcemap: "external",
    sourcesContent: false,
  };
  if (extension === ".json") return { ...common, loader: "json", format: "esm" };
  if (extension === ".cts") return { ...common, loader: "ts", format: "cjs" };
  return { ...common, loader: extension.endsWith("ts") ? "ts" : "js" };
}

// The code decides, not a package.json, so that a file means the same in any folder.
function formatOf(extension: string, { code, hasModuleSyntax }: ScannedCode): Translation["format"] {
  if (extension.startsWith(".c")) return "commonjs";
  if (extension.startsWith(".m") || hasModuleSyntax) return "module";
  return COMMONJS_SIGNS.test(code) ? "commonjs" : "module";
}

async function runCompiler(file: string, text: string, options: TransformOptions): Promise<TransformResult> {
  try {
    compiler ??= require("esbuild") as typeof import("esbuild");
    return await compiler.transform(text, options);
  } catch (error) {
    const first = (error as { errors?: Message[] }).errors?.[0];
    if (!first?.location) throw loadError(file, messageOf(error), error);
    throw loadError(`${file}:${positionOf(first)}`, `syntax error: ${first.text}`);
  }
}

function positionOf({ location }: Message): string {
  if (!location) return "1:1";
  // esbuild counts bytes from 0; editors count characters from 1.
  const before = Buffer.from(location.lineText).subarray(0, location.column).toString();
  return `${location.line}:${before.length + 1}`;
}
