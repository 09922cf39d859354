import { PassThrough } from "node:stream";
import * as zlib from "node:zlib";
import { describe, expect, test } from "vitest";
import * as lsi from "../../dist/index.js";
import { seededBytes, sha256 } from "../support/random.js";
import { head, rawClient } from "../support/raw.js";
import { PROTOCOLS, serve, until } from "../support/server.js";
import { echo, hooksOf, inline, observer, scripted, scriptHeaders, textOf } from "./rig.js";

const { transformFilter } = lsi;

describe("L4 filters", () => {
  test.each(PROTOCOLS)("carry %s, and see it without its TLS", async (protocol) => {
    const sent: Buffer[] = [];
    const serverhook = hooksOf({
      L4_RECVING: transformFilter(() => new PassThrough()),
      L4_SENDING: observer(sent),
    });
    const server = await serve({
      protocol,
      threads: 1,
      modules: { l4: inline({ serverhook }), script: scripted("thread") },
    });
    const body = Buffer.concat([Buffer.from("in the clear"), seededBytes(protocol, 3_000_000)]);
    for (let round = 0; round < 2; round++) {
      expect(sha256((await server.fetch("/", { body, headers: scriptHeaders(echo) })).bytes)).toBe(
        sha256(body),
      );
    }
    expect(Buffer.concat(sent).includes("in the clear")).toBe(true);
  });

  test("can compress a whole connection, which ends cleanly", async () => {
    const serverhook = hooksOf({
      L4_RECVING: transformFilter(() => zlib.createGunzip()),
      L4_SENDING: transformFilter(() => zlib.createGzip()),
    });
    const server = await serve({ modules: { l4: inline({ serverhook }), script: scripted("loop") } });
    const client = await rawClient(server, zlib.gzipSync(head("GET /")));
    const received = (options?) => zlib.gunzipSync(Buffer.from(client.text, "latin1"), options).toString();
    await until(() => received({ finishFlush: zlib.constants.Z_SYNC_FLUSH }).endsWith("ok"));
    client.send(zlib.gzipSync(head("GET /", "Connection: close")));
    await client.closed();
    expect(received()).toMatch(/^HTTP\/1.1 200 .*okHTTP\/1.1 200 .*ok$/s);
  });

  test.each(["L4_RECVING", "L4_SENDING"])("an error at %s closes the connection", async (point) => {
    let ends = 0;
    const serverhook = hooksOf({ [point]: () => lsi.LSI_ERROR, L4_ENDSESSION: () => void ends++ });
    const server = await serve({ modules: { l4: inline({ serverhook }) } });
    expect(await (await rawClient(server, head("GET /"))).closed()).toBe("");
    await server.close();
    expect(ends).toBe(1);
  });

  test("are turned on for one connection at L4_BEGINSESSION, which cannot reach HTTP hooks", async () => {
    const sent: Buffer[] = [];
    const results: number[] = [];
    const L4_BEGINSESSION = ({ session }) => {
      if (results.length === 0)
        results.push(
          ...[lsi.LSI_HKPT_L4_SENDING, lsi.LSI_HKPT_HTTP_END].map((point) =>
            session.enable_hook(true, [point]),
          ),
        );
    };
    const serverhook = [
      ...hooksOf({ L4_BEGINSESSION }),
      ...hooksOf({ L4_SENDING: observer(sent), HTTP_END() {} }, { flag: 0 }),
    ];
    const server = await serve({ modules: { l4: inline({ serverhook }) } });
    const first = await (await rawClient(server, head("GET /", "Connection: close"))).closed();
    await (await rawClient(server, head("GET /", "Connection: close"))).closed();
    expect(textOf(sent)).toBe(first);
    expect(results).toEqual([lsi.LSI_OK, lsi.LSI_ERROR]);
  });
});
