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
  heddle race --program pool.js     check any program that uses worker_threads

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

const option = (flags: string, description: string) => new commander.Option(flags, description);

const detectorOptions = () => [
  option("--race-report <FILE>", "write the race reports to this file, as JSON"),
  option("--sarif <FILE>", "write the race reports to this file, as SARIF"),
  option("--exclude <PACKAGE>", "do not check this package's accesses; may be repeated").argParser(collect),
  option("--suppressions <FILE>", "leave out the reports that this file matches"),
];

const schedulerOptions = () => [
  option("--request <REQUEST>", "'METHOD /path [body]'; may be repeated (default: 'GET /')").argParser(
    collect,
  ),
  option("--setup <REQUEST>", "a request to send once, before the schedules; may be repeated").argParser(
    collect,
  ),
  option("--copies <N>", "send each request N times in a schedule (default: 2, or 2 and 4)").argParser(
    wholeNumber(1, 16),
  ),
  option("--program <FILE>", "check this Node program; other arguments are passed to it").conflicts([
    "request",
    "setup",
    "copies",
    "config",
  ]),
  option("--schedules <N>", "how many to explore (default: 500, or 50 of a program)").argParser(
    wholeNumber(1, 2 ** 31 - 1),
  ),
  option("--seed <N>", "decides which schedules are explored")
    .argParser(wholeNumber(0, 2 ** 31 - 1))
    .default(1),
  option("--replay <TOKEN>", "run only the schedule that a report printed"),
  option("--timeout <SECONDS>", "how long without a step is a hang")
    .argParser(wholeNumber(1, 86_400))
    .default(10),
  option("--no-scheduler", "let requests run freely, and check only the order of accesses").conflicts([
    "program",
    "replay",
    "schedules",
    "setup",
    "copies",
  ]),
];

/** Returns the exit code. */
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

  const serve = serverCommand("serve", "serve modules until SIGTERM or SIGINT; SIGHUP reloads")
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
    .action(async (files, options) => {
      exitCode = await (await import("./serve.js")).serve({ files, ...options });
    });

  for (const option of detectorOptions()) serve.addOption(option.implies({ race: true }));

  const race = serverCommand(
    "race",
    "explore schedules of requests, or of a program, and report what goes wrong",
  );
  for (const option of [...schedulerOptions(), ...detectorOptions()]) race.addOption(option);
  // What `heddle race` does not know is for the program.
  race.on("option:program", () => race.allowUnknownOption());
  race.action(async (files: string[], options) => {
    const at =
      options.program === undefined || argv.indexOf("--") < 0
        ? -1
        : files.length - argv.length + argv.indexOf("--");
    exitCode = await (await import("./race.js")).race({
      files: files[at] === "--" ? files.toSpliced(at, 1) : files,
      ...options,
      race: true,
    });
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
