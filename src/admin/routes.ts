// The admin listener's URLs.
import { readdirSync, readFileSync } from "node:fs";
import type { IncomingMessage } from "node:http";
import { extname } from "node:path";
import { Refusal } from "./guard.js";
import type { Operations } from "./operations.js";

const MAX_BODY_BYTES = 4096;
const PROFILE_SECONDS = 5;
const CONSOLE = new URL("./console/", import.meta.url);
const TYPES: Record<string, string> = {
  ".html": "text/html; charset=utf-8",
  ".css": "text/css; charset=utf-8",
  ".js": "text/javascript; charset=utf-8",
  ".svg": "image/svg+xml",
};

export interface Reply {
  status: number;
  type: string;
  body: string | Buffer;
}

export interface Route {
  method: string;
  /** A pattern's groups are the arguments of `run`. */
  path: string | RegExp;
  /** It gives nothing away, and needs no token. */
  open?: boolean;
  run(req: IncomingMessage, ...parts: string[]): Reply | Promise<Reply>;
}

export function json(value: object, status = 200): Reply {
  return { status, type: "application/json", body: `${JSON.stringify(value)}\n` };
}

export function createRoutes(operations: Operations): Route[] {
  return [
    ...consoleFiles(),
    {
      method: "GET",
      path: "/health",
      open: true,
      run: async () =>
        (await operations.isHealthy()) ? json({ status: "ok" }) : json({ status: "unavailable" }, 503),
    },
    {
      method: "GET",
      path: "/metrics",
      run: async () => ({
        status: 200,
        type: "text/plain; version=0.0.4; charset=utf-8",
        body: await operations.metrics(),
      }),
    },
    { method: "GET", path: "/api/state", run: async () => json(await operations.state()) },
    {
      method: "GET",
      path: /^\/api\/workers\/(\d+)\/threads\/(\d+)\/stack$/,
      run: async (_, pid, thread) => json(await operations.stack(Number(pid), Number(thread))),
    },
    { method: "GET", path: "/api/errors", run: async () => json(await operations.errors()) },
    {
      method: "GET",
      path: /^\/api\/pools\/([^/]+)\/profile$/,
      run: async (req, name) => {
        const seconds = new URLSearchParams(req.url?.split("?")[1]).get("seconds") ?? PROFILE_SECONDS;
        return json(await operations.profile(decode(name), Number(seconds)));
      },
    },
    {
      method: "PUT",
      path: /^\/api\/modules\/([^/]+)$/,
      run: async (req, name) => json(await operations.switchModule(decode(name), (await readJson(req))?.on)),
    },
    {
      method: "PUT",
      path: "/api/log-level",
      run: async (req) => json(await operations.setLogLevel((await readJson(req))?.level)),
    },
    { method: "POST", path: "/api/reload", run: async () => json(await operations.reload()) },
  ];
}

/** Read once, so that an upgrade on disk cannot pair a new page with this server. */
function consoleFiles(): Route[] {
  return readdirSync(CONSOLE).map((name) => {
    const reply = { status: 200, type: TYPES[extname(name)], body: readFileSync(new URL(name, CONSOLE)) };
    return { method: "GET", path: name === "index.html" ? "/" : `/${name}`, open: true, run: () => reply };
  });
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw new Refusal(400, "The path has a broken escape.");
  }
}

async function readJson(req: IncomingMessage): Promise<Record<string, unknown> | null> {
  let body = Buffer.alloc(0);
  for await (const chunk of req.iterator({ destroyOnReturn: false })) {
    body = Buffer.concat([body, chunk]);
    if (body.length > MAX_BODY_BYTES)
      throw new Refusal(413, `The body is over ${MAX_BODY_BYTES} bytes.`, { Connection: "close" });
  }
  try {
    return JSON.parse(body.toString());
  } catch {
    throw new Refusal(400, "The body is not JSON.");
  }
}
