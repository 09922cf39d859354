// The commands and their options. Each command's code is loaded only when it runs.
import { createRequire } from "node:module";
import type { Command } from "commander";
import {
  DEFAULT_HOST,
  DEFAULT_PORT,
  isHost,
  LOG_LEVELS,
  MAX_THREADS,
  MAX_WORKERS,
  MODULE_EXTENSIONS,
} from "../config/bounds.js";
import { readCount } from "../config/quantities.js";
import { CommandError, EXIT_OK, EXIT_USAGE } from "./exit-codes.js";
import { withInspectAddress } from "./inspect-options.js";

const require = createRequire(import.meta.url);
const commander: typeof import("commander") = require("commander");

const EXAMPLES = `
Examples:
  heddle new hello                  write modules/hello.ts and its test
  heddle serve modules/hello.ts     serve it on http://${DEFAULT_HOST}:${DEFAULT_PORT}
  heddle race counter.ts --request 'POST /add {"n":1}'

Exit codes: 0 success, 1 failure, 2 a wrong command line, 66 races were found.`;

function wholeNumber(min: number, max: number): (text: string) => number {
  return (text) => {
    const number = readCount(text);
    if (number !== undefined && number >= min && number <= max) return number;
    throw new commander.InvalidArgumentError(`Expected a whole number from ${min} to ${max}.`);
  };
}

function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

function host(text: string): string {
  if (isHost(text)) return text;
  throw new commander.InvalidArgumentError("Expected an IP address or a host name, with no port.");
}

function logLevel(text: string): string {
  const level = LOG_LEVELS.find((name) => name === text.toLowerCase());
  if (level) return level;
  throw new commander.InvalidArgumentError(`Expected one of ${LOG_LEVELS.join(", ")}.`);
}

/** Gives the exit code. */
export async function runProgram(argv: string[]): Promise<number> {
  if (MODULE_EXTENSIONS.some((extension) => argv[2]?.endsWith(extension)))
    throw new CommandError(`A command comes first, as in: heddle serve ${argv[2]}`, EXIT_USAGE);
  let exitCode = EXIT_OK;
  const program = new commander.Command("heddle")
    .description("An HTTP server with LiteSpeed's module API and blocking handlers in worker threads.")
    .version(require("../../package.json").version, "-v, --version")
    .addHelpText("after", EXAMPLES)
    .showHelpAfterError("Add --help for usage.")
    .exitOverride();

  const serverCommand = (name: string, description: string): Command =>
    program
      .command(name)
      .description(description)
      .argument("[MODULE_FILE...]", "modules to load; with none, ./heddle.config.* says which")
      .option("--config <FILE>", "the configuration file: .ts, .js, .mjs or .json")
      .option("--env-file <FILE>", "set environment variables from a file; may be repeated", collect)
      .option("--env-file-if-exists <FILE>", "the same, unless the file is missing", collect)
      .hook("preAction", async (command) => {
        // `serve` reads them itself, at each reload.
        if (name !== "serve") (await import("./environment.js")).loadEnvFiles(command.opts());
      });
  const raceReport = "write the race reports to this file, as JSON";

  serverCommand("serve", "serve modules until SIGTERM or SIGINT; SIGHUP reloads")
    .option("--host <H>", `the first listener's address (default: ${DEFAULT_HOST})`, host)
    .option("--port <N>", `its port, or 0 for any free one (default: ${DEFAULT_PORT})`, wholeNumber(0, 65535))
    .option("--threads <N>", "fix the default pool at N threads", wholeNumber(1, MAX_THREADS))
    .option("--workers <N>", "worker processes (default: 1)", wholeNumber(1, MAX_WORKERS))
    .option("--log-level <L>", `${LOG_LEVELS.join(", ")} (default: info)`, logLevel)
    .option("--watch", "reload when a module or the configuration is saved")
    .option("--inspect <[HOST:]PORT>", "let a debugger attach; give the address with = (default: 9229)")
    .option("--inspect-brk <[HOST:]PORT>", "the same, and stop before the modules load")
    .option("--inspect-wait <[HOST:]PORT>", "the same, and wait for the debugger before they load")
    .option("--admin-port <N>", "serve the console and metrics on this port", wholeNumber(0, 65535))
    .option("--race", "run under the race detector")
    .addOption(new commander.Option("--race-report <FILE>", raceReport).implies({ race: true }))
    .action(async (files, options) => {
      exitCode = await (await import("./serve.js")).serve({ files, ...options });
    });

  serverCommand("race", "send requests under the race detector, and report what it finds")
    .option("--request <REQUEST>", "'METHOD /path [body]'; may be repeated (default: 'GET /')", collect)
    .option("--race-report <FILE>", raceReport)
    .option("--seed <N>", "seeds the jitter of the concurrent requests", wholeNumber(0, 2 ** 31 - 1), 1)
    .action(async (files, options) => {
      exitCode = await (await import("./race.js")).race({ files, ...options, race: true });
    });

  serverCommand("check", "check the configuration and modules; print routes, pools and hook order").action(
    async (files, options) => (await import("./check.js")).check({ files, ...options }),
  );

  program
    .command("new")
    .description("write a threaded handler and its test")
    .argument("<NAME>", "the module's name")
    .action(async (name) => (await import("./new.js")).createModule(name));

  try {
    await program.parseAsync(argv[2] === "serve" ? argv.map(withInspectAddress) : argv);
  } catch (error) {
    if (!(error instanceof commander.CommanderError)) throw error;
    return error.exitCode === 0 ? EXIT_OK : EXIT_USAGE;
  }
  return exitCode;
}
