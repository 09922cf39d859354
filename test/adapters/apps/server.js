import { once } from "node:events";
import http from "node:http";
import { buffer } from "node:stream/consumers";
import { WebSocketServer } from "ws";
import { sha256 } from "./common.js";

class OwnRequest extends http.IncomingMessage {}

/** What each request with an X-Watch header has emitted, by that header. */
const seen = {};
let release;

function watch(req, res) {
  const events = [];
  seen[req.headers["x-watch"]] = events;
  const note = (name) => (value) => events.push(value?.code ? `${name} ${value.code}` : name);
  for (const name of ["aborted", "end", "error", "close"]) req.on(name, note(`req ${name}`));
  for (const name of ["timeout", "finish", "error", "close"]) res.on(name, note(`res ${name}`));
  return events;
}

const routes = {
  "/seen": (req, res) => res.end(JSON.stringify(seen[req.headers["x-of"]] ?? [])),
  "/": (_, res) => res.end("Hello é"),
  async "/show"(req, res) {
    const sum = sha256(await buffer(req));
    const { method, url, httpVersion, complete, trailers, socket } = req;
    const { host: _host, ...headers } = req.headers;
    const { remoteAddress, remoteFamily, localAddress, encrypted, readyState } = socket;
    const facts = {
      method,
      url,
      httpVersion,
      headers,
      complete,
      trailers,
      sum,
      isOwn: req instanceof OwnRequest,
    };
    res.end(JSON.stringify({ ...facts, remoteAddress, remoteFamily, localAddress, encrypted, readyState }));
  },
  "/head": (_, res) =>
    res.writeHead(299, "Fine Thanks", ["X-Mixed", "1", "X-Mixed", "2", "X-Empty", ""]).end("x"),
  "/bytes": (_, res) => res.setHeader("X-Name", "\xe9").end(Buffer.from([0, 255])),
  "/text": (_, res) => res.setHeader("X-Name", "\xe9").end("\r\n\r\né"),
  "/encodings"(_, res) {
    for (const [text, encoding] of [
      ["é", "latin1"],
      ["ff00", "hex"],
      ["é", "utf16le"],
      ["", "utf8"],
    ])
      res.write(text, encoding);
    res.end(new Uint8Array([48, 13, 10, 13, 10]));
  },
  "/trailers"(_, res) {
    res.writeEarlyHints({ link: "</a.css>; rel=preload" });
    res.setHeader("Trailer", "Sum").write("body");
    res.addTrailers({ Sum: "7" });
    res.end();
  },
  "/empty": (_, res) => res.writeHead(204).end("ignored"),
  "/unchanged": (_, res) => res.writeHead(304, { "Content-Length": 7 }).end(),
  "/unframed"(_, res) {
    res.removeHeader("Transfer-Encoding");
    res.write("until ");
    setImmediate(() => res.end("the end"));
  },
  "/patched"(_, res) {
    const { writeHead, end } = res;
    res.writeHead = (...args) => writeHead.apply(res.setHeader("X-Late", `${res._header}`), args);
    res.end = (text) => end.call(res, text.toUpperCase());
    res.end("quiet");
  },
  "/twice"(_, res) {
    res.flushHeaders();
    try {
      res.setHeader("X-Late", "1");
    } catch (error) {
      res.end(`${error.code} ${res.headersSent}`);
    }
  },
  "/destroyed": (_, res) => res.destroy(),
  "/cut": (_, res) => res.writeHead(200, { "Content-Length": 9 }).write("half", () => res.destroy()),
  "/idle": (req) => req.setTimeout(20),
  "/timeout": (_, res) => res.setTimeout(20, () => res.writeHead(503).end("late")),
  "/silent": (req, _, events) => req.resume() && events.push("begun"),
  "/reads-on"(req, res, events) {
    buffer(req).then((bytes) => events.push(`read ${bytes}`));
    res.end("accepted");
  },
  async "/endless"(_, res, events) {
    const closed = once(res, "close");
    events.push(0);
    while (!res.destroyed) {
      events[0] += 65536;
      if (!res.write(Buffer.alloc(65536))) await Promise.race([once(res, "drain"), closed]);
    }
  },
  "/held"(req, res) {
    release = async () => res.end(sha256(await buffer(req)));
  },
  "/release": (_, res) => res.end(`${release?.() !== undefined}`),
  "/rejects": async () => Promise.reject(new Error("a secret")),
  "/socket": ({ socket, httpVersion }, res) => res.end(`${socket.encrypted} ${httpVersion}`),
};

const server = http.createServer({ IncomingMessage: OwnRequest }, (req, res) =>
  routes[`/${req.url.split(/[/?]/)[1]}`](req, res, req.headers["x-watch"] && watch(req, res)),
);

const verifyClient = ({ req }) => req.url !== "/forbidden";
new WebSocketServer({ server, verifyClient, perMessageDeflate: true }).on("connection", (socket, req) => {
  const events = [];
  seen[req.headers["x-watch"]] = events;
  socket.on("close", (code) => events.push(`close ${code}`));
  socket.on("message", (data, binary) =>
    `${data}` === "bye" ? socket.close(4000) : socket.send(data, { binary }),
  );
});

export default server;
