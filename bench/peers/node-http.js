// node:http, with the work on its loop, or in a pool if the settings name one.
import { once } from "node:events";
import { createServer } from "node:http";
import { HELLO, PIECE_BYTES, profile } from "../work.js";
import { startPool } from "./pools.js";
import task from "./task.js";

const settings = JSON.parse(process.argv[2]);
const run = settings.pool && (await startPool(settings));

function send(res, type, text) {
  res.writeHead(200, { "Content-Type": type, "Content-Length": text.length });
  res.end(text);
}

function answer(res, type, work) {
  if (run) run(work).then((text) => send(res, type, text));
  else send(res, type, task(work));
}

async function writeAll(res, piece, count) {
  for (let i = 0; i < count; i++) if (!res.write(piece)) await once(res, "drain");
  res.end();
}

const routes = {
  "/hello": (_, res) =>
    run ? answer(res, "text/plain", { path: "/hello" }) : send(res, "text/plain", HELLO),
  "/loophello": (_, res) => send(res, "text/plain", HELLO),
  "/profile": (req, res) => send(res, "application/json", profile(req.headers["accept-language"])),
  "/burn": (_, res, query) => answer(res, "text/plain", { path: "/burn", query }),
  "/block": (_, res, query) => answer(res, "text/plain", { path: "/block", query }),
  "/json"(req, res) {
    const pieces = [];
    req.on("data", (piece) => pieces.push(piece));
    req.on("end", () => {
      const body = pieces.length === 1 ? pieces[0] : Buffer.concat(pieces);
      const userAgent = req.headers["user-agent"];
      answer(res, "application/json", { path: "/json", body: run ? body : body.toString(), userAgent });
    });
  },
  "/echo": (req, res) => req.pipe(res),
  "/upload"(req, res) {
    let size = 0;
    req.on("data", (piece) => {
      size += piece.length;
    });
    req.on("end", () => send(res, "text/plain", `${size}`));
  },
  "/download": (_, res, query) => writeAll(res, Buffer.alloc(PIECE_BYTES, "x"), Number(query) / PIECE_BYTES),
};

createServer((req, res) => {
  const mark = req.url.indexOf("?");
  if (mark < 0) routes[req.url](req, res);
  else routes[req.url.slice(0, mark)](req, res, req.url.slice(mark + 1));
}).listen({ port: settings.port, host: "127.0.0.1", backlog: 4096 });
