import { execFile } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { scratch } from "./servers.js";

const REPORT = `done = function(summary, latency)
  local e = summary.errors
  io.write(string.format('\\n{"rate":%f,"median":%d,"p99":%d,"errors":%d}', summary.requests / summary.duration * 1e6,
    latency:percentile(50), latency:percentile(99), e.connect + e.read + e.write + e.status + e.timeout))
end`;
let scripts = 0;

export async function runClient(program, debianPackage, args) {
  const { stdout } = await promisify(execFile)(program, args).catch((error) => {
    if (error.code !== "ENOENT") throw error;
    throw new Error(`The benchmark needs ${program}: apt-get install ${debianPackage}`);
  });
  return stdout;
}

/** Returns the rate in requests a second, and latencies in microseconds. Any failed request is an error. */
export async function wrk(url, { connections = 64, seconds, headers = {}, body }) {
  const script = join(scratch, `${++scripts}.lua`);
  writeFileSync(script, body ? `wrk.method = "POST"\nwrk.body = [==[${body}]==]\n${REPORT}` : REPORT);
  const args = ["-t1", `-c${connections}`, `-d${seconds}s`, "--timeout", "30s", "-s", script];
  for (const [name, value] of Object.entries(headers)) args.push("-H", `${name}: ${value}`);
  const stdout = await runClient("wrk", "wrk", [...args, url]);
  const result = JSON.parse(stdout.split("\n").at(-1));
  if (result.errors > 0) throw new Error(`${result.errors} requests to ${url} failed:\n${stdout}`);
  return result;
}
