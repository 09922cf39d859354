import { HOOKS, marked } from "./markers.js";

/** A package's file past this size is a bundle, which takes many seconds and much memory to instrument. */
export const MAX_PACKAGE_FILE = 1 << 20;

const PACKAGE_NAME = /.*[\\/]node_modules[\\/]((?:@[^\\/]+[\\/])?[^\\/]+)/;
const ATOMIC_CALL = /\bAtomics\b\s*[.[]|=\s*Atomics\b/;
const OWN_ATOMICS = /\b(?:let|const|class|function|import|as)\s+Atomics\b|[{,]\s*Atomics\s*[,}]/;
const PROLOGUE = /^(?:#!.*\n)?(?:\s+|\/\/.*|\/\*(?:[^*]|\*(?!\/))*\*\/|(["'])use \w+\1;?)*/;

export const packageOf = (file: string): string | undefined =>
  PACKAGE_NAME.exec(file)?.[1].replace("\\", "/");

/** A pattern is a package's name, in which `*` stands for any text. */
export function isExcluded(name: string, patterns: readonly string[]): boolean {
  const escaped = (text: string) => text.replace(/[^\w]/g, "\\$&");
  return patterns.some((pattern) => new RegExp(`^${pattern.split("*").map(escaped).join(".*")}$`).test(name));
}

/** A file that is left out is not parsed. Its atomics must still give order, or what its locks guard would race. */
export function withAtomicsOnly(code: string): string {
  if (!ATOMIC_CALL.test(code) || OWN_ATOMICS.test(code)) return code;
  const start = (PROLOGUE.exec(code) as RegExpExecArray)[0].length;
  return (
    code.slice(0, start) + marked(`;var Atomics = ${HOOKS}.atomics(globalThis.Atomics);`) + code.slice(start)
  );
}
