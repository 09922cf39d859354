#!/usr/bin/env node
import { checkNodeVersion } from "../api/node-version.js";
import { CommandError, EXIT_FAILED } from "./exit-codes.js";
import { explain } from "./explain.js";
import { runProgram } from "./program.js";

process.setSourceMapsEnabled(true);

// A reader that has gone, such as `head`, is no reason to crash.
for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});

// The event loop runs dry only if the command waits for something that can never happen.
process.once("beforeExit", () => {
  process.stderr.write("heddle: A module or the configuration awaits a promise that never settles.\n");
  process.exit(EXIT_FAILED);
});

try {
  checkNodeVersion();
  process.exitCode = await runProgram(process.argv);
} catch (error) {
  process.stderr.write(`heddle: ${explain(error)}\n`);
  process.exitCode = error instanceof CommandError ? error.exitCode : EXIT_FAILED;
}

// Modules may have left timers or sockets open, so the process would not end by itself.
await Promise.all(
  [process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write("", done))),
);
process.exit();
