import type { X509Certificate } from "node:crypto";
import { lazyPackage } from "./lazy.js";
import type { Peer } from "./request-head.js";

const crypto = lazyPackage<typeof import("node:crypto")>("node:crypto");

export function certificateOf({ clientCertificate }: Peer): X509Certificate | undefined {
  if (clientCertificate === undefined) return undefined;
  return new (crypto().X509Certificate)(Buffer.from(clientCertificate, "base64"));
}
