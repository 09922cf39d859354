// The entry point of a process that reads the configuration for a reload, and ends. Being new, it has none of the
// old release's packages, variables or working directory.
import { takeOverStdio } from "../diagnostics/stdio.js";
import { type FromWorker, failure, isOurs, PROTOCOL, type ToWorker } from "./messages.js";
import { configWithEnv } from "./server-options.js";

takeOverStdio();
process.on("SIGINT", () => {}).on("SIGHUP", () => {});
process.on("message", async (message) => {
  if (!isOurs<ToWorker>(message) || message.heddle !== "configure") return;
  const answer = await configWithEnv(message.options).then(
    (loaded): FromWorker => ({ heddle: "configured", loaded }),
    failure,
  );
  process.send?.(answer, () => process.exit());
});
process.send?.({ heddle: "booted", protocol: PROTOCOL } satisfies FromWorker);
