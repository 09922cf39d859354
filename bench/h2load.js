import { runClient } from "./wrk.js";

/** Returns the rate of HTTP/2 requests a second. Any failed request is an error. */
export async function h2load(url, { connections, streams, seconds }) {
  const args = [`-c${connections}`, `-m${streams}`, `-D${seconds}`, "--warm-up-time=300ms", url];
  const output = await runClient("h2load", "nghttp2-client", args);
  const isSound = /protocol: h2\n[\s\S]* 0 failed, 0 errored, 0 timeout\n.* 0 3xx, 0 4xx, 0 5xx/.test(output);
  if (!isSound) throw new Error(`Requests to ${url} failed:\n${output}`);
  return Number(/([\d.]+) req\/s/.exec(output)[1]);
}
