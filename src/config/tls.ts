import { resolve } from "node:path";
import { messageOf } from "../api/errors.js";
import { readText, whyUnreadable } from "../files/read-text.js";
import type { Fault } from "./config-error.js";
import type { KeyPair, ResolvedTls } from "./resolved.js";
import type { ListenerInput } from "./schema.js";

/** Reads a listener's keys and certificates, and checks all that would otherwise fail only in a handshake. */
export function resolveTls(
  given: NonNullable<ListenerInput["tls"]>,
  root: string,
  keyPath: string,
  fault: Fault,
): ResolvedTls {
  const { X509Certificate, createPrivateKey } = process.getBuiltinModule("node:crypto");

  const readPem = (value: string, label: string, where: string): string => {
    let pem = value;
    let source = "the text";
    if (!pem.includes("-----BEGIN ")) {
      // What is neither PEM nor a path may be a bare private key, which must not reach a log.
      if (/[\r\n]/.test(pem) || pem.length > 1024) throw fault(where, "expected a file's path or PEM text");
      source = resolve(root, pem);
      try {
        pem = readText(source).text;
      } catch (error) {
        throw fault(where, `cannot read ${source}: ${whyUnreadable(error)}`);
      }
    }
    if (!pem.includes(`${label}-----`)) throw fault(where, `${source} has no ${label} in PEM form`);
    return pem;
  };

  const readPair = ({ key, cert }: KeyPair, where: string): KeyPair => {
    const pair = {
      key: readPem(key, "PRIVATE KEY", `${where}.key`),
      cert: readPem(cert, "CERTIFICATE", `${where}.cert`),
    };
    try {
      process.getBuiltinModule("node:tls").createSecureContext(pair);
      // OpenSSL keeps a pair for each type of key, so it takes an RSA key beside an ECDSA certificate.
      if (!new X509Certificate(pair.cert).checkPrivateKey(createPrivateKey(pair.key)))
        throw new Error("the certificate was issued for another key");
    } catch (error) {
      throw fault(where, `the key and the certificate cannot be used together: ${messageOf(error)}`);
    }
    return pair;
  };

  const tls: ResolvedTls = readPair(given, keyPath);
  if (given.sni) tls.sni = given.sni.map((pair, index) => readPair(pair, `${keyPath}.sni[${index}]`));

  const { ca, requestCert, rejectUnauthorized } = given;
  if (ca === undefined) {
    // Node would then trust the public authorities, which sign for anybody.
    if (requestCert || rejectUnauthorized)
      throw fault(`${keyPath}.ca`, "this key is required, to say who signs the clients' certificates");
    return tls;
  }
  if (requestCert === false)
    throw fault(`${keyPath}.ca`, "it is for checking client certificates, which requestCert switches off");
  tls.clients = { ca: readPem(ca, "CERTIFICATE", `${keyPath}.ca`), required: rejectUnauthorized ?? true };
  try {
    new X509Certificate(tls.clients.ca);
  } catch (error) {
    throw fault(`${keyPath}.ca`, `the certificate cannot be read: ${messageOf(error)}`);
  }
  return tls;
}
