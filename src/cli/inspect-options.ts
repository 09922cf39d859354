// `--inspect`, `--inspect-brk` and `--inspect-wait`, which take an address as Node's own do.
import { messageOf } from "../api/errors.js";
import { CommandError, EXIT_USAGE } from "./exit-codes.js";

export interface InspectOptions {
  inspect?: string;
  inspectBrk?: string;
  inspectWait?: string;
  workers?: number;
}

/** Only `=` gives these options a value, so that a file's name may follow them. */
export function withInspectAddress(argument: string): string {
  return /^--inspect(?:-brk|-wait)?$/.test(argument) ? `${argument}=9229` : argument;
}

/** Opens the debugger's address if the options ask for one. One address reaches one process, so it fixes `workers`. */
export async function startInspector(options: InspectOptions): Promise<void> {
  const { inspect, inspectBrk, inspectWait } = options;
  const address = inspectBrk ?? inspectWait ?? inspect;
  if (address === undefined) return;
  const [, host = "127.0.0.1", port = "9229"] = /^(?:(?!\d+$)(\[.+\]|[^:]+)(?::|$))?(\d+)?$/.exec(
    address,
  ) ?? ["", "", "none"];
  if (!(Number(port) <= 65535))
    throw new CommandError(`--inspect takes PORT, HOST or HOST:PORT, not "${address}".`, EXIT_USAGE);
  if ((options.workers ?? 1) > 1) throw new CommandError("--inspect needs --workers 1.", EXIT_USAGE);
  options.workers = 1;
  const mode = inspectBrk !== undefined ? "brk" : inspectWait !== undefined ? "wait" : "inspect";
  const { serveInspector } = await import("../debug/inspector-server.js");
  await serveInspector(mode, host.replace(/^\[|\]$/g, ""), Number(port)).catch((error) => {
    throw new CommandError(
      `Cannot listen for a debugger: ${messageOf(error)}. Choose another port with --inspect=PORT.`,
    );
  });
}
