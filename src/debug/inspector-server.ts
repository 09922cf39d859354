// The address that `heddle serve --inspect` gives. The controller holds it, so it outlasts reloads and crashes.
import cluster, { type Worker } from "node:cluster";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { createServer, type IncomingMessage } from "node:http";
import { type AddressInfo, isIP, isIPv6 } from "node:net";
import { WebSocket, WebSocketServer } from "ws";
import { setPaused } from "../diagnostics/debugger-pauses.js";
import type { InspectMode } from "./in-worker.js";
import { OneTarget } from "./one-target.js";

/** As in Node: a page whose own name resolves to this machine must not learn the address. */
function isDirect({ headers }: IncomingMessage): boolean {
  const name = headers.host?.replace(/:\d+$/, "").replace(/^\[(.*)\]$/, "$1") ?? "";
  return isIP(name) !== 0 || name.toLowerCase() === "localhost";
}

function describe(host: string | undefined, id: string): object {
  return {
    id,
    type: "node",
    title: "heddle",
    description: "node.js instance",
    url: "file://",
    webSocketDebuggerUrl: `ws://${host}/${id}`,
    devtoolsFrontendUrl: `devtools://devtools/bundled/js_app.html?experiments=true&v8only=true&ws=${host}/${id}`,
  };
}

/** Joins a debugger to a worker process, until either goes. */
function relay(client: WebSocket, url: string): void {
  const node = new WebSocket(url, { maxPayload: 0 });
  setPaused(false);
  client.pause();
  node.on("error", () => {}).on("close", () => client.terminate());
  client.on("error", () => {});
  node.once("open", () => {
    const target = new OneTarget(
      (text) => node.send(text),
      (text) => client.send(text),
    );
    node.on("message", (data) => target.fromNode(String(data)));
    client.on("message", (data) => {
      try {
        target.fromDebugger(String(data));
      } catch {
        client.send(JSON.stringify({ error: { code: -32700, message: "A message must be a JSON object" } }));
      }
    });
    client.on("close", () => {
      target.releaseThreads();
      // A thread that is starting just now still has to be let go.
      setTimeout(() => node.close(), 200).unref();
    });
    client.resume();
  });
}

/** Call before the first worker process is forked. */
export async function serveInspector(mode: InspectMode, host: string, port: number): Promise<void> {
  const id = randomUUID();
  const sockets = new WebSocketServer({ noServer: true });
  let current: { worker: Worker; url: string } | undefined;
  const dropClients = (): void => {
    for (const client of sockets.clients) client.close();
  };

  const server = createServer((request, response) => {
    const path = request.url?.replace(/\/?(?:\?.*)?$/, "");
    const version = { Browser: `node.js/${process.version}`, "Protocol-Version": "1.1" };
    const list = current ? [describe(request.headers.host, id)] : [];
    const body = path === "/json/version" ? version : (path === "/json" || path === "/json/list") && list;
    if (!body || !isDirect(request)) response.writeHead(body ? 400 : 404).end();
    else
      response
        .writeHead(200, { "Content-Type": "application/json; charset=UTF-8" })
        .end(JSON.stringify(body));
  });
  server.on("upgrade", (request, socket, head) => {
    const url = current?.url;
    if (!url || request.url !== `/${id}` || !isDirect(request)) socket.destroy();
    else sockets.handleUpgrade(request, socket, head, (client) => relay(client, url));
  });
  await once(server.listen(port, host).unref(), "listening");
  const url = `ws://${isIPv6(host) ? `[${host}]` : host}:${(server.address() as AddressInfo).port}/${id}`;

  // Each worker that is alive, the newest last. After a reload that fails, the one before it serves again.
  const workers = new Map<Worker, string>();
  const follow = (): void => {
    const [worker, inspectorUrl] = [...workers].at(-1) ?? [];
    if (worker !== current?.worker) dropClients();
    current = worker && inspectorUrl ? { worker, url: inspectorUrl } : undefined;
  };
  cluster.on("message", (worker, message) => {
    // Node does not let a process end while a debugger is attached.
    if (message?.heddle === "stopped" || message?.heddle === "exiting") workers.delete(worker);
    else if (message?.heddleInspector) {
      workers.set(worker, message.heddleInspector);
      if (mode !== "inspect") setPaused(true);
      process.stderr.write(`Debugger listening on ${url}\n`);
    }
    follow();
  });
  cluster.on("exit", (worker) => workers.delete(worker) && follow());
  process.env.HEDDLE_INSPECT = mode;
  cluster.setupPrimary({ execArgv: [...process.execArgv, "--inspect-publish-uid=http"] });
}
