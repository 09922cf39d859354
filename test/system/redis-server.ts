import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { tmpdir } from "node:os";

async function freePort() {
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), "close");
  return port;
}

/** A real Redis on a free loopback port, which keeps nothing on disk. */
export async function startRedis() {
  const port = await freePort();
  const password = "open-sesame";
  let child: ChildProcess;
  const redis = {
    port,
    password,
    url: `redis://:${password}@127.0.0.1:${port}`,
    start: () =>
      new Promise<void>((resolve, reject) => {
        const options = ["--bind", "127.0.0.1", "--port", `${port}`, "--save", "", "--requirepass", password];
        child = spawn("redis-server", options, { cwd: tmpdir() });
        let output = "";
        child.stdout.on("data", (text) => {
          output += text;
          if (output.includes("Ready to accept connections")) resolve();
        });
        child.on("error", (cause) =>
          reject(new Error("These tests need redis-server on the PATH", { cause })),
        );
        child.on("exit", () => reject(new Error(`redis-server ended:\n${output}`)));
      }),
    signal: (name: NodeJS.Signals) => child.kill(name),
    async kill() {
      if (child.kill("SIGKILL")) await once(child, "exit");
    },
  };
  await redis.start();
  return redis;
}
