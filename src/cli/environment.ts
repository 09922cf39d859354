// The environment that workers start with. It is built afresh for each reload, so that it sees a changed `.env`.
import { existsSync, readFileSync } from "node:fs";
import { resolve } from "node:path";
import { parseEnv } from "node:util";
import { readText, whyUnreadable } from "../files/read-text.js";
import { CommandError } from "./exit-codes.js";

export interface EnvOptions {
  envFile?: string[];
  envFileIfExists?: string[];
}

/** Null for a variable that was deleted. */
export type EnvChanges = Record<string, string | null>;

/** Node's flags that can set variables before any of our code runs. Each worker is given them too. */
const PRELOADS = /(^|\s)(-r|--require|--import|--env-file(-if-exists)?)[=\s]/;

export function envChanges(before: NodeJS.ProcessEnv, after = process.env): EnvChanges {
  const changed = Object.keys({ ...before, ...after }).filter((name) => before[name] !== after[name]);
  return Object.fromEntries(changed.map((name) => [name, after[name] ?? null]));
}

export function applyEnv(changes: EnvChanges, env = process.env): void {
  for (const [name, value] of Object.entries(changes)) {
    if (value === null) delete env[name];
    else env[name] = value;
  }
}

/** The files that `node --env-file` was given. */
export function nodeEnvFiles(): string[] {
  return process.execArgv.flatMap((argument, index) => {
    const match = /^--env-file(?:-if-exists)?(?:=(.+))?$/.exec(argument);
    return match ? (match[1] ?? process.execArgv[index + 1]) : [];
  });
}

/** The variables in the options' files. A later file wins. */
export function readEnvFiles(options: EnvOptions, folder: string): NodeJS.ProcessEnv {
  const inFolder = (files: string[] = []): string[] => files.map((file) => resolve(folder, file));
  const files = [...inFolder(options.envFile), ...inFolder(options.envFileIfExists).filter(existsSync)];
  const variables = {};
  for (const file of files) {
    try {
      Object.assign(variables, parseEnv(readText(file).text));
    } catch (error) {
      throw new CommandError(`Cannot read ${file}: ${whyUnreadable(error)}`);
    }
  }
  return variables;
}

/** Sets the variables of the options' files in this process. As in Node, one that is set already stays. */
export function loadEnvFiles(options: EnvOptions): void {
  Object.assign(process.env, { ...readEnvFiles(options, "."), ...process.env });
}

/** What takes this process's environment back to how it was before Node read files and ran preloads. */
export function undoPreloads(options: EnvOptions): EnvChanges {
  // Some versions of Node act on an --env-file that comes after the script's name.
  if (!PRELOADS.test([...process.execArgv, process.env.NODE_OPTIONS, ...process.argv].join(" "))) return {};
  const original = { ...process.env };
  if (existsSync("/proc/self/environ")) {
    const pairs = readFileSync("/proc/self/environ", "utf8").matchAll(/([^\0=]+)=([^\0]*)/g);
    const given = new Map([...pairs].map(([, name, value]) => [name, value]));
    for (const name of Object.keys(original)) original[name] = given.get(name);
  } else {
    const envFileIfExists = [...nodeEnvFiles(), ...(options.envFileIfExists ?? [])];
    for (const [name, value] of Object.entries(readEnvFiles({ ...options, envFileIfExists }, ".")))
      if (original[name] === value) delete original[name];
  }
  return envChanges(process.env, original);
}
