import { resolve } from "node:path";
import { suggestion } from "../api/nearest.js";
import { DEFAULT_HOST, DEFAULT_PORT } from "./bounds.js";
import type { Fault } from "./config-error.js";
import type { ModuleTable } from "./module-table.js";
import { refuseRepeats } from "./repeats.js";
import type { ResolvedListener, ResolvedVhost } from "./resolved.js";
import type { ListenerInput } from "./schema.js";
import { resolveTls } from "./tls.js";

/** The kernel's room for a socket's path. Node cuts a longer one short without a word. */
const MAX_PATH_BYTES = process.platform === "linux" ? 107 : 103;

type Address = Pick<ResolvedListener, "host" | "port" | "path" | "mode">;

export function resolveListeners(
  given: ListenerInput[],
  vhosts: ResolvedVhost[],
  modules: ModuleTable,
  root: string,
  fault: Fault,
): ResolvedListener[] {
  if (given.length === 0)
    throw fault("listeners", "the list is empty. Add a listener, or leave the key out.");
  const taken = new Map<string, number>();
  const listeners = given.map((listener, index): ResolvedListener => {
    const keyPath = `listeners[${index}]`;
    const { tls } = listener;
    const address = resolveAddress(listener, root, keyPath, fault);
    const { host, port, path } = address;
    const place = path ?? `${host} port ${port}`;
    if (taken.has(place))
      throw fault(
        `${keyPath}.${path ? "path" : "port"}`,
        `listeners[${taken.get(place)}] already has ${place}`,
      );
    if (path || port !== 0) taken.set(place, index);
    return {
      name: listener.name ?? (given.length === 1 ? "default" : `listener${index}`),
      ...address,
      vhosts: servedVhosts(listener.vhosts, vhosts, keyPath, fault),
      modules: modules.settings(listener.modules, keyPath),
      ...(tls && { tls: resolveTls(tls, root, `${keyPath}.tls`, fault) }),
    };
  });
  refuseRepeats(
    listeners.map(({ name }, index) => ({ name, keyPath: `listeners[${index}]` })),
    "name",
    fault,
  );
  return listeners;
}

function resolveAddress(given: ListenerInput, root: string, keyPath: string, fault: Fault): Address {
  const { host = DEFAULT_HOST, port = DEFAULT_PORT, mode } = given;
  if (given.path === undefined) {
    if (mode !== undefined) throw fault(`${keyPath}.mode`, "only a listener with a path has a mode");
    return { host, port };
  }
  if (given.host !== undefined || given.port !== undefined)
    throw fault(`${keyPath}.path`, "a listener has a path, or a host and a port, but not both");
  const path = resolve(root, given.path);
  if (Buffer.byteLength(path) > MAX_PATH_BYTES)
    throw fault(
      `${keyPath}.path`,
      `${path} is longer than the ${MAX_PATH_BYTES} bytes that a socket's path can have`,
    );
  return { host, port, path, ...(mode !== undefined && { mode: Number.parseInt(mode, 8) }) };
}

function servedVhosts(
  given: string[] | undefined,
  vhosts: ResolvedVhost[],
  keyPath: string,
  fault: Fault,
): string[] {
  const all = vhosts.map(({ name }) => name);
  const names = [...new Set(given ?? all)];
  if (names.length === 0)
    throw fault(`${keyPath}.vhosts`, "the list is empty. Leave the key out to serve them all.");
  const owners = new Map<string, ResolvedVhost>();
  for (const [index, name] of names.entries()) {
    const vhost = vhosts[all.indexOf(name)];
    if (!vhost)
      throw fault(
        `${keyPath}.vhosts[${index}]`,
        `no virtual host is named "${name}". ${suggestion(name, all)}`,
      );
    for (const host of vhost.hosts) {
      const owner = owners.get(host) ?? vhost;
      if (owner !== vhost)
        throw fault(`${vhost.keyPath}.hosts`, `${owner.keyPath} already serves "${host}" on ${keyPath}`);
      owners.set(host, vhost);
    }
  }
  return names;
}
