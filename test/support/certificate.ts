let made: Promise<{ key: string; cert: string }> | undefined;

/** A self-signed key and certificate for 127.0.0.1 and localhost. */
export function certificate() {
  made ??= (async () => {
    const { generate } = await import("selfsigned");
    const altNames = [
      { type: 2 as const, value: "localhost" },
      { type: 7 as const, ip: "127.0.0.1" },
    ];
    const pems = await generate([{ name: "commonName", value: "localhost" }], {
      keyType: "ec",
      algorithm: "sha256",
      extensions: [{ name: "subjectAltName", altNames }],
    });
    return { key: pems.private, cert: pems.cert };
  })();
  return made;
}
