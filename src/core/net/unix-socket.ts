import type { Cluster } from "node:cluster";
import { once } from "node:events";
import { chmodSync, existsSync, lstatSync, unlinkSync } from "node:fs";
import { connect, type Server } from "node:net";
import { dirname } from "node:path";

/**
 * Removes a socket file that no process listens on, as a crash leaves behind. If it cannot, listening says why.
 * Only one process may do this: of two, one could remove the socket that the other has just made.
 */
export async function removeIfStale(path: string): Promise<void> {
  try {
    if (!lstatSync(path).isSocket()) return;
    const probe = connect(path);
    const refusal = await once(probe, "connect").then(
      () => undefined,
      (error: NodeJS.ErrnoException) => error.code,
    );
    probe.destroy();
    if (refusal === "ECONNREFUSED") unlinkSync(path);
  } catch {
    // As a rule, there is no such file.
  }
}

export async function listenOnPath(
  server: Server,
  path: string,
  mode: number | undefined,
  backlog: number,
): Promise<void> {
  // libuv reports these as EACCES and EADDRINUSE.
  if (!existsSync(dirname(path))) throw new Error("its folder does not exist");
  if (lstatSync(path, { throwIfNoEntry: false })?.isSocket() === false)
    throw new Error("something that is not a socket is in its place");
  // Workers share a socket that their controller makes, and it has done this.
  const { isWorker } = process.getBuiltinModule("node:cluster") as unknown as Cluster;
  if (!isWorker) await removeIfStale(path);
  await once(server.listen({ path, backlog }), "listening");
  if (mode !== undefined) chmodSync(path, mode);
}
