import { resolve } from "node:path";
import { messageOf } from "../api/errors.js";
import { suggestion } from "../loader/nearest.js";
import { readText, whyUnreadable } from "../loader/read-text.js";
import type { Fault } from "./config-error.js";
import type { ModuleTable } from "./module-table.js";
import { refuseRepeats } from "./repeats.js";
import type { ResolvedListener, ResolvedVhost } from "./resolved.js";
import type { ListenerInput } from "./schema.js";

export function resolveListeners(
  given: ListenerInput[],
  vhosts: ResolvedVhost[],
  modules: ModuleTable,
  root: string,
  fault: Fault,
): ResolvedListener[] {
  if (given.length === 0)
    throw fault("listeners", "the list is empty. Add a listener, or leave the key out.");
  const listeners = given.map((listener, index): ResolvedListener => {
    const keyPath = `listeners[${index}]`;
    const { host, port, tls } = listener;
    const first = given.findIndex((other) => other.host === host && other.port === port);
    if (port !== 0 && first < index)
      throw fault(`${keyPath}.port`, `listeners[${first}] already has ${host} port ${port}`);
    return {
      name: listener.name ?? (given.length === 1 ? "default" : `listener${index}`),
      host,
      port,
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

type Tls = NonNullable<ResolvedListener["tls"]>;

function resolveTls(given: Tls, root: string, keyPath: string, fault: Fault): Tls {
  const read = (part: keyof Tls, label: string): string => {
    let pem = given[part];
    let source = "the text";
    if (!pem.includes("-----BEGIN ")) {
      // What is neither PEM nor a path may be a bare private key, which must not reach a log.
      if (/[\r\n]/.test(pem) || pem.length > 1024)
        throw fault(`${keyPath}.${part}`, "expected a file's path or PEM text");
      source = resolve(root, pem);
      try {
        pem = readText(source).text;
      } catch (error) {
        throw fault(`${keyPath}.${part}`, `cannot read ${source}: ${whyUnreadable(error)}`);
      }
    }
    if (!pem.includes(`${label}-----`))
      throw fault(`${keyPath}.${part}`, `${source} has no ${label} in PEM form`);
    return pem;
  };
  const tls = { key: read("key", "PRIVATE KEY"), cert: read("cert", "CERTIFICATE") };
  try {
    process.getBuiltinModule("node:tls").createSecureContext(tls);
  } catch (error) {
    throw fault(keyPath, `the key and the certificate cannot be used together: ${messageOf(error)}`);
  }
  return tls;
}
