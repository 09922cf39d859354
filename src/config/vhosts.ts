import { statSync } from "node:fs";
import { isIP } from "node:net";
import { posix, resolve } from "node:path";
import { domainToASCII } from "node:url";
import { bareHost } from "./bounds.js";
import { type Fault, keyPathOf } from "./config-error.js";
import type { ModuleTable } from "./module-table.js";
import { refuseRepeats } from "./repeats.js";
import type { ResolvedVhost } from "./resolved.js";
import type { ContextInput, VhostInput } from "./schema.js";

interface FlatContext extends ContextInput {
  keyPath: string;
}

export function resolveVhosts(
  given: VhostInput[],
  modules: ModuleTable,
  root: string,
  fault: Fault,
): ResolvedVhost[] {
  if (given.length === 0)
    throw fault("vhosts", "the list is empty. Add a virtual host, or leave the key out.");
  const contextsOf = given.map((vhost, index) => flatten(vhost.contexts, "/", `vhosts[${index}]`, fault));

  // Handlers come first, because they can register modules that any level then sets.
  for (const [index, { suffixes }] of given.entries()) {
    for (const [suffix, name] of Object.entries(suffixes)) {
      modules.useHandler(name, keyPathOf(`vhosts[${index}].suffixes`, suffix));
    }
    for (const { handler, keyPath } of contextsOf[index]) {
      if (handler) modules.useHandler(handler, `${keyPath}.handler`);
    }
  }

  const vhosts = given.map((vhost, index): ResolvedVhost => {
    const keyPath = `vhosts[${index}]`;
    if (vhost.hosts.length === 0)
      throw fault(`${keyPath}.hosts`, 'the list is empty. "*" stands for any host.');
    refuseRepeats(contextsOf[index], "uri", fault);
    return {
      name: vhost.name ?? (given.length === 1 ? "default" : `vhost${index}`),
      hosts: vhost.hosts.map((host, at) => hostPattern(host, `${keyPath}.hosts[${at}]`, fault)),
      ...(vhost.docRoot && {
        docRoot: existingFolder(resolve(root, vhost.docRoot), `${keyPath}.docRoot`, fault),
      }),
      indexFiles: vhost.indexFiles,
      followLinks: vhost.followLinks,
      errorPages: errorPages(vhost, `${keyPath}.errorPages`, fault),
      suffixes: suffixes(vhost, `${keyPath}.suffixes`, fault),
      modules: modules.settings(vhost.modules, keyPath),
      contexts: contextsOf[index].map((context) => ({
        uri: context.uri,
        ...(context.handler && { handler: context.handler }),
        modules: modules.settings(context.modules, context.keyPath),
        keyPath: context.keyPath,
      })),
      keyPath,
    };
  });
  refuseRepeats(vhosts, "name", fault);
  return vhosts;
}

function flatten(
  contexts: ContextInput[],
  parentUri: string,
  parentPath: string,
  fault: Fault,
): FlatContext[] {
  return contexts.flatMap((context, index) => {
    const keyPath = `${parentPath}.contexts[${index}]`;
    const own = cleanUri(context.uri, `${keyPath}.uri`, fault);
    const isWhole = parentUri === "/" || (context.uri.startsWith("/") && own.startsWith(`${parentUri}/`));
    const uri = isWhole ? own : (parentUri + own).replace(/\/$/, "");
    return [{ ...context, uri, keyPath }, ...flatten(context.contexts, uri, keyPath, fault)];
  });
}

/** Gives a context's URI the form that a request's has when the two are compared. */
function cleanUri(uri: string, keyPath: string, fault: Fault): string {
  if (/[?#*]|:\/\/|\/:/.test(uri)) {
    throw fault(keyPath, `expected a plain path such as "/api", which covers all below it, but got "${uri}"`);
  }
  let decoded: string;
  try {
    decoded = decodeURIComponent(uri);
  } catch {
    throw fault(keyPath, `"${uri}" has a broken % escape. Write a percent sign as %25.`);
  }
  if (decoded.split("/").includes("..")) throw fault(keyPath, `"${uri}" must not have a ".." segment`);
  return posix.resolve("/", decoded);
}

function hostPattern(host: string, keyPath: string, fault: Fault): string {
  if (host === "*") return host;
  const ip = bareHost(host);
  if (isIP(ip) === 6) return `[${ip.toLowerCase()}]`;
  const [, wildcard = "", name] = /^(\*\.)?([^*:/\s]+?)\.?$/.exec(host) ?? [];
  const ascii = name && domainToASCII(name);
  if (ascii) return wildcard + ascii;
  throw fault(keyPath, `expected a name with no scheme or port, "*.example.com" or "*", but got "${host}"`);
}

function existingFolder(path: string, keyPath: string, fault: Fault): string {
  try {
    if (statSync(path).isDirectory()) return path;
  } catch {}
  throw fault(keyPath, `there is no folder ${path}`);
}

function errorPages(vhost: VhostInput, keyPath: string, fault: Fault): Record<string, string> {
  for (const status of Object.keys(vhost.errorPages)) {
    if (!/^[45]\d\d$/.test(status))
      throw fault(keyPathOf(keyPath, status), "expected a status from 400 to 599 as the key");
    if (!vhost.docRoot)
      throw fault(keyPath, "error pages are files under docRoot, and this virtual host has none");
  }
  return vhost.errorPages;
}

function suffixes(vhost: VhostInput, keyPath: string, fault: Fault): Record<string, string> {
  const entries = Object.entries(vhost.suffixes).map(([key, name]) => {
    const suffix = key
      .trim()
      .toLowerCase()
      .replace(/^\*?\./, "");
    if (!/^[^./\s*]+$/.test(suffix))
      throw fault(keyPathOf(keyPath, key), 'expected one suffix, such as "php", as the key');
    if (!vhost.docRoot)
      throw fault(keyPath, "suffix handlers serve files under docRoot, and this virtual host has none");
    return [suffix, name];
  });
  return Object.fromEntries(entries);
}
