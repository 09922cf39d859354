// Large bodies.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { request } from "node:http";
import { peakMemoryMb } from "../proc.js";
import { heddle, nodeHttp } from "../servers.js";
import { compare, inTurns, withServers } from "../turns.js";

const GIB = 2 ** 30;
const BLOCK = randomBytes(2 ** 20);

/** Sends `size` bytes, and compares every byte that comes back with `pattern`, repeated. */
async function transfer(url, size, pattern) {
  const req = request(url, {
    method: size ? "POST" : "GET",
    headers: { "content-length": size },
    agent: false,
  });
  const send = async () => {
    for (let sent = 0; sent < size; sent += BLOCK.length) if (!req.write(BLOCK)) await once(req, "drain");
    req.end();
  };
  const receive = async () => {
    const [res] = await once(req, "response");
    const twice = Buffer.concat([pattern, pattern]);
    let received = 0;
    res.on("data", (piece) => {
      const at = received % pattern.length;
      assert(piece.equals(twice.subarray(at, at + piece.length)), `${url} sent wrong bytes`);
      received += piece.length;
    });
    await once(res, "end");
    return received;
  };
  return (await Promise.all([receive(), send()]))[0];
}

const TRANSFERS = {
  echo: async (url, size) => assert.equal(await transfer(`${url}/echo`, size, BLOCK), size),
  upload: async (url, size) =>
    assert.equal(await transfer(`${url}/upload`, size, Buffer.from(`${size}`)), `${size}`.length),
  download: async (url, size) =>
    assert.equal(await transfer(`${url}/download?${size}`, 0, Buffer.alloc(BLOCK.length, "x")), size),
};

export async function streams({ rounds }) {
  const rows = [];
  for (const [name, move] of Object.entries(TRANSFERS)) {
    // The default limit on a request's body is 1 GiB.
    const contestants = {
      Heddle: heddle([name], { limits: { maxReqBody: "16GiB" } }),
      "node:http": nodeHttp(),
    };
    await withServers(contestants, async (servers) => {
      const speeds = await inTurns(Object.keys(servers), rounds, async (server) => {
        const start = performance.now();
        await move(servers[server].url, GIB);
        return GIB / 1000 / (performance.now() - start);
      });
      await move(servers.Heddle.url, 10 * GIB);
      rows.push(compare(`1 GiB ${name}`, speeds, "Heddle", "node:http", "MB/s"), {
        work: `10 GiB ${name}, peak memory`,
        unit: "MB",
        own: peakMemoryMb(servers.Heddle.pid),
      });
    });
  }
  return rows;
}
