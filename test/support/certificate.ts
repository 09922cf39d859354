let made: Promise<{ key: string; cert: string }> | undefined;

/** A self-signed key and certificate for 127.0.0.1 and localhost. */
export function certificate() {
  made ??= certificateFor("localhost");
  return made;
}

/** A new one for a name, and for 127.0.0.1. It can stand as its own authority, for a server or a client. */
export async function certificateFor(name: string, keyType: "ec" | "rsa" = "ec") {
  const { generate } = await import("selfsigned");
  const altNames = [
    { type: 2 as const, value: name },
    { type: 7 as const, ip: "127.0.0.1" },
  ];
  const pems = await generate([{ name: "commonName", value: name }], {
    keyType,
    algorithm: "sha256",
    extensions: [{ name: "subjectAltName", altNames }],
  });
  return { key: pems.private, cert: pems.cert };
}
