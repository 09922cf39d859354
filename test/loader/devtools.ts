import { once } from "node:events";
import { SourceMap } from "node:module";
import { onTestFinished } from "vitest";
import { WebSocket } from "ws";
import { until } from "../cli/run.js";

/** A client of the DevTools protocol, which finds its target as Chrome does. */
export async function attach(run: { output: { stderr: string } }) {
  const host = await until(() => /Debugger listening on ws:\/\/([^/]+)/.exec(run.output.stderr)?.[1]);
  const [target] = (await (await fetch(`http://${host}/json/list`)).json()) as any[];
  const socket = new WebSocket(target.webSocketDebuggerUrl);
  onTestFinished(() => socket.terminate());
  const messages: any[] = [];
  socket.on("message", (data) => messages.push(JSON.parse(String(data))));
  await once(socket, "open");
  let calls = 0;

  /** Takes the oldest message that fits, once there is one. */
  const take = (fits: (message: any) => unknown) =>
    until(() => {
      const at = messages.findIndex(fits);
      return at >= 0 && messages.splice(at, 1)[0];
    });
  const event = async (method: string, fits = (_: any): unknown => true) =>
    (await take((message) => message.method === method && fits(message.params))).params;
  async function call(method: string, params = {}) {
    const id = ++calls;
    socket.send(JSON.stringify({ id, method, params }));
    const { result, error } = await take((message) => message.id === id);
    if (error) throw new Error(`${method}: ${error.message}`);
    return result;
  }
  return { host, socket, messages, call, event };
}

/** Where a line of a source, counted from 1, lies in the script that was made from it. */
export function placeOf(script: { url: string; sourceMapURL: string }, line: number) {
  const payload = JSON.parse(atob(script.sourceMapURL.split(",")[1]));
  const map = new SourceMap(payload);
  const lines = [...payload.mappings.split(";").keys()];
  const lineNumber = lines.find((at) => (map.findEntry(at, 999) as any).originalLine === line - 1);
  return { url: script.url, lineNumber, source: payload.sourcesContent?.[0] };
}
