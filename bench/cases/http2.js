// A threaded hello over HTTP/2 and TLS.
import assert from "node:assert/strict";
import { connect } from "node:http2";
import { text } from "node:stream/consumers";
import { generate } from "selfsigned";
import { h2load } from "../h2load.js";
import { heddle, nodeHttp2 } from "../servers.js";
import { compare, inTurns, withServers } from "../turns.js";
import { HELLO } from "../work.js";

const SHAPES = {
  "64 connections": { connections: 64, streams: 1 },
  "8 connections of 8 streams": { connections: 8, streams: 8 },
};

export async function http2({ rounds, seconds }) {
  const pems = await generate([{ name: "commonName", value: "localhost" }], {
    keyType: "ec",
    algorithm: "sha256",
  });
  const tls = { key: pems.private, cert: pems.cert };
  const contestants = {
    Heddle: (port) => heddle(["hello"], { listeners: [{ port, tls }] })(port),
    "node:http2": nodeHttp2({ tls }),
  };
  const rows = [];
  await withServers(contestants, async (servers) => {
    for (const [label, shape] of Object.entries(SHAPES)) {
      const measure = async (name) => {
        const origin = `https://127.0.0.1:${servers[name].port}`;
        const rate = await h2load(`${origin}/hello`, { ...shape, seconds });
        const session = connect(origin, { ca: tls.cert, servername: "localhost" });
        assert.equal(await text(session.request({ ":path": "/hello" })), HELLO);
        session.close();
        return rate;
      };
      await inTurns(Object.keys(servers), 1, measure);
      const rates = await inTurns(Object.keys(servers), rounds, measure);
      rows.push(compare(`HTTP/2 hello, ${label}`, rates, "Heddle", "node:http2", "req/s"));
    }
  });
  return rows;
}
