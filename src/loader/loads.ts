// What the hooks know. Where Node runs them in a helper thread, a port keeps that thread's copy in step.
import { type MessagePort, receiveMessageOnPort } from "node:worker_threads";
import type { Source } from "../typescript/compile-source.js";
import { Project } from "../typescript/project.js";

/** Names a module that exports `rewrite(code, file, data): string`, through which each ES module passes. */
export type Rewriter = { url: string; data?: unknown };

interface Tables {
  /** `own` files are the user's. A `tagged` one has the load's id in its URL, and so an instance of its own. */
  reached: { own: boolean; tagged?: boolean; byEsModule?: boolean };
  /** Threads are given these, and where each import led, so that one that starts later runs the same code. */
  sources: Source;
  links: string;
  /** The user's files, with those that were looked for in vain. */
  watched: true;
  warnings: true;
  /** `open`: files whose importer is unknown belong here. `hooked`: Node alone would not have loaded the same. */
  flags: boolean;
}
const TABLES = ["reached", "sources", "links", "watched", "warnings", "flags"];

/** One set of instances of the user's files: a server's, or a configuration's. */
export type Load = { id: string; rewriter?: Rewriter; inThread?: boolean } & {
  [Table in keyof Tables]: Map<string, Tables[Table]>;
};

const loads = new Map<string, Load>();
const projects = new WeakMap<Load, Project>();
let peer: MessagePort | undefined;

export function connect(port: MessagePort): void {
  peer = port;
}

export function addLoad(given: Partial<Load> & { id: string }): Load {
  const load = { ...Object.fromEntries(TABLES.map((name) => [name, new Map()])), ...given } as Load;
  peer?.postMessage({ id: load.id, value: load });
  loads.set(load.id, load);
  return load;
}

export function record<T extends keyof Tables>(load: Load, table: T, key: string, value: Tables[T]): void {
  (load[table] as Map<string, Tables[T]>).set(key, value);
  peer?.postMessage({ id: load.id, table, key, value });
}

/** The newest that passes the test. */
export function findLoad(test: (load: Load) => unknown): Load | undefined {
  for (let news = peer && receiveMessageOnPort(peer); peer && news; news = receiveMessageOnPort(peer)) {
    const { id, table, key, value } = news.message;
    if (table) loads.get(id)?.[table as keyof Tables].set(key, value as never);
    else loads.set(id, value);
  }
  return [...loads.values()].findLast(test);
}

export function projectOf(load: Load): Project {
  const warn = (text: string): void => record(load, "warnings", text, true);
  if (!projects.has(load)) projects.set(load, new Project((file) => watch(load, file), warn));
  return projects.get(load) as Project;
}

/** `--watch` learns on this channel of a file that is first needed after the start. */
export function watch(load: Load, file: string): void {
  record(load, "watched", file, true);
  if (load.flags.get("open") && !load.inThread) return;
  const channel = new BroadcastChannel("heddle:source");
  channel.postMessage(file);
  channel.close();
}
