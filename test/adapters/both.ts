import { once } from "node:events";
import http from "node:http";
import { fileURLToPath } from "node:url";
import { afterAll } from "vitest";
import { sha256 } from "../support/random.js";
import { serveForAll } from "../support/server.js";

export const appPath = (name) => fileURLToPath(new URL(`./apps/${name}.js`, import.meta.url));

/** The same app on node:http and in one of Heddle's threads. */
export async function onBoth(name) {
  const { default: app } = await import(appPath(name));
  await app.ready?.();
  const usual = app instanceof http.Server ? app : (app.server ?? http.createServer(app.callback?.() ?? app));
  await once(usual.listen(0, "127.0.0.1"), "listening");
  afterAll(() => usual.close().closeAllConnections());
  const heddle = await serveForAll({ modules: { app: appPath(name) }, threads: 1 });
  return { heddle, ports: [usual.address().port, heddle.port] };
}

/** All that a client can tell of an answer, but for what is about the connection and the time. */
export function ask(port, path, { body, trailers, ...options }: any = {}): Promise<any> {
  return new Promise((resolve) => {
    const hints = [];
    const method = body ? "POST" : "GET";
    const req = http.request({ host: "127.0.0.1", port, path, method, agent: false, ...options }, (res) => {
      const pieces = [];
      res.on("data", (piece) => pieces.push(piece)).on("error", () => {});
      res.on("close", () => {
        const bytes = Buffer.concat(pieces);
        const lines = res.rawHeaders.flatMap((name, at) =>
          at % 2 ? [] : `${name}: ${res.rawHeaders[at + 1]}`,
        );
        resolve({
          status: `${res.statusCode} ${res.statusMessage}`,
          headers: lines
            .filter((line) => !/^(date|connection|keep-alive):/i.test(line))
            .map(lowerName)
            .sort(),
          body: bytes.length > 2000 ? sha256(bytes) : bytes.toString("latin1"),
          complete: res.complete,
          trailers: res.trailers,
          hints,
        });
      });
    });
    req.on("information", ({ statusCode, headers }) => hints.push([statusCode, headers.link]));
    req.on("error", (error: any) => req.res ?? resolve({ error: error.code }));
    if (trailers) req.addTrailers(trailers);
    for (const piece of Array.isArray(body) ? body : []) req.write(piece);
    req.end(Array.isArray(body) ? undefined : body);
  });
}

const lowerName = (line) =>
  line.replace(/^(content-length|transfer-encoding):/i, (name) => name.toLowerCase());
