import { once } from "node:events";
import { chmodSync, existsSync, lstatSync, rmSync } from "node:fs";
import { connect, type Server } from "node:net";
import { dirname } from "node:path";

const codeOf = (error: unknown): string | undefined => (error as NodeJS.ErrnoException).code;

/** Removes a socket file that no process listens on, as a crash leaves behind. Throws if the path is in real use. */
async function removeIfStale(path: string): Promise<void> {
  const look = () => lstatSync(path, { bigint: true, throwIfNoEntry: false });
  const before = look();
  if (!before) return;
  if (!before.isSocket()) throw new Error("something that is not a socket is in its place");
  const probe = connect(path);
  const refusal = await once(probe, "connect").then(() => undefined, codeOf);
  probe.destroy();
  // Another worker may have done this meanwhile, and the socket there now would be ours.
  const after = look();
  const isSame = after?.ino === before.ino && after.ctimeNs === before.ctimeNs;
  if (refusal === "ECONNREFUSED" && isSame) rmSync(path, { force: true });
}

/** Workers share the controller's socket, so only a path that this server does not hold yet can be in use. */
export async function listenOnPath(server: Server, path: string, mode: number | undefined, backlog: number) {
  // libuv reports this as EACCES.
  if (!existsSync(dirname(path))) throw new Error("its folder does not exist");
  const listen = () => once(server.listen({ path, backlog }), "listening");
  try {
    await listen();
  } catch (error) {
    if (codeOf(error) !== "EADDRINUSE") throw error;
    await removeIfStale(path);
    await listen();
  }
  if (mode !== undefined) chmodSync(path, mode);
}
