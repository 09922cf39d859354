// Starts worker processes on node:cluster.
import type { ChildProcess } from "node:child_process";
import cluster, { type Worker } from "node:cluster";
import { join } from "node:path";
import type { Readable } from "node:stream";
import { stdio } from "../diagnostics/stdio.js";
import type { Release } from "./deployment.js";
import { relayLines } from "./relay.js";

let isAlone = false;
let memoryFile: number[] = [];
let format: ((line: string) => string) | undefined;

/**
 * A lone worker accepts from the listening socket itself, which is fastest. Several are dealt connections in
 * turn, because the kernel would favour one. node:cluster fixes the choice at the first fork.
 */
export function prepareCluster(workers: number): void {
  isAlone = workers === 1;
  if (isAlone && !process.env.NODE_CLUSTER_SCHED_POLICY) cluster.schedulingPolicy = cluster.SCHED_NONE;
}

/** Workers that are forked from now on inherit the controller's `file`. */
export function shareMemoryFile(file: number): void {
  memoryFile = [file];
}

/** How workers' lines are shown on a terminal. */
export function formatForTerminal(formatter: (line: string) => string): void {
  format = formatter;
}

export function fork({ cwd, cliFolder, env }: Release, entry: string): Worker {
  // A lone worker keeps the terminal, so that its console has colours.
  const [out, err] = [process.stdout, process.stderr].map(({ isTTY, fd }) =>
    isTTY && isAlone ? fd : "pipe",
  );
  // In the order of channels.ts.
  const descriptors = [0, out, err, "ipc", "pipe", "pipe", 1, 2, ...memoryFile];
  cluster.setupPrimary({ exec: join(cliFolder, entry), args: [], cwd, stdio: descriptors });
  const unset = Object.fromEntries(Object.keys(process.env).map((name) => [name, undefined]));
  const worker = cluster.fork({ ...unset, ...env });
  if (worker.process.pid === undefined) return worker;
  for (const name of ["stdout", "stderr"] as const) {
    const write = (lines: Buffer): void =>
      stdio(name).write(format && process[name].isTTY ? `${lines}`.replace(/[^\n]*\n/g, format) : lines);
    if (worker.process[name]) relayLines(worker.process[name] as Readable, write);
  }
  closeUndeliveredConnections(worker.process);
  return worker;
}

/**
 * node:cluster keeps a connection open until the worker it was dealt to answers. If that worker dies first,
 * the client would wait for ever. No public event tells of a deal, so this watches the channel.
 */
function closeUndeliveredConnections(child: ChildProcess): void {
  const unanswered = new Map<number, { close(): void }>();
  const send = child.send;
  child.send = function (this: ChildProcess, ...args: unknown[]) {
    const [message, handle] = args as [{ act?: string; seq: number }, { close(): void }];
    if (message.act === "newconn") unanswered.set(message.seq, handle);
    return Reflect.apply(send, this, args);
  };
  child.on("internalMessage", ({ ack }) => unanswered.delete(ack));
  child.once("exit", () => {
    for (const handle of unanswered.values()) handle.close();
  });
}
