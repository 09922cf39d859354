// One shape for a request over either protocol: `open` gives its `upload` stream and a promise of its `response`.
import { once } from "node:events";
import http from "node:http";
import http2 from "node:http2";
import https from "node:https";

/** Node's server takes too many resets on one connection for an attack, and a fresh one tests the handshake. */
const STREAMS_PER_CONNECTION = 500;

const ignore = () => {};

/** One kept-alive connection at a time. Node's client never repeats a request, so a lost one shows. */
export function http1Connection(url, ca) {
  const { Agent, request } = url.startsWith("https") ? https : http;
  const agent = new Agent({ keepAlive: true, maxSockets: 1, ca });
  return {
    name: url.startsWith("https") ? "HTTP/1.1 over TLS" : "HTTP/1.1",
    open(method, path, headers) {
      const upload = request(new URL(path, url), { method, headers, agent }).on("error", ignore);
      const response = once(upload, "response").then(([body]) => ({
        status: body.statusCode,
        body: body.on("error", ignore),
        isWhole: () => body.complete,
      }));
      return { upload, response, abort: () => upload.destroy() };
    },
    close: () => agent.destroy(),
  };
}

export function http2Connection(url, ca) {
  let session;
  let streams = 0;
  return {
    name: "HTTP/2",
    open(method, path, headers) {
      if (!session || session.closed || session.destroyed || ++streams % STREAMS_PER_CONNECTION === 0) {
        // `close` would refuse streams whose heads have yet to go out.
        const old = session;
        if (old && !old.closed) setTimeout(() => old.close(), 200);
        session = http2.connect(url, { ca, maxSessionMemory: 256 }).on("error", ignore);
      }
      const aborter = new AbortController();
      const upload = session.request(
        { ":method": method, ":path": path, ...headers },
        { signal: aborter.signal },
      );
      const response = new Promise((resolve, reject) => {
        const isWhole = () => !upload.rstCode;
        const failed = (cause) => {
          const refused = upload.rstCode === http2.constants.NGHTTP2_REFUSED_STREAM;
          reject(
            Object.assign(new Error(`No response; reset with ${upload.rstCode}`, { cause }), { refused }),
          );
        };
        upload.on("response", (head) => resolve({ status: head[":status"], body: upload, isWhole }));
        upload.on("error", failed).on("close", failed);
      });
      return { upload, response, abort: () => aborter.abort() };
    },
    close: () => session?.close(),
  };
}
