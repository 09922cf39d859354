import sharp from "sharp";
import { expect, test } from "vitest";
import { seededBytes, sha256 } from "../support/random.js";
import { head, rawClient } from "../support/raw.js";
import { example, serveForAll, until } from "../support/server.js";

const names = ["hellohandler", "mthello", "mtsha256", "mtaltreadwrite", "mtmandelbrot"];
const server = await serveForAll({ modules: Object.fromEntries(names.map((name) => [name, example(name)])) });

test.each(["hellohandler", "mthello"])("%s says hello", async (name) => {
  expect(await server.fetch(`/${name}`)).toMatchObject({
    status: 200,
    text: "Hello, world\n",
    headers: { "content-type": "text/plain", "content-length": "13" },
  });
});

test.each([0, 1, 65_536, 5_000_001])("mtsha256 hashes %d bytes", async (size) => {
  const body = seededBytes(size, size);
  expect((await server.fetch("/mtsha256", { body })).text).toBe(sha256(body));
});

test.each(["", "readsize=4k&writesize=1k", "readsize=333&writesize=1m", "readsize=2m&writesize=7001"])(
  "mtaltreadwrite echoes with ?%s",
  async (query) => {
    const body = seededBytes(query, 6_000_003);
    expect(sha256((await server.fetch(`/mtaltreadwrite?${query}`, { body })).bytes)).toBe(sha256(body));
  },
);

test.each(["readsize=0", "writesize=lots", "readsize=17m"])("mtaltreadwrite refuses ?%s", async (query) => {
  expect(await server.fetch(`/mtaltreadwrite?${query}`)).toMatchObject({
    status: 400,
    text: expect.stringContaining("readsize"),
  });
});

test("mtmandelbrot draws a PNG that is black inside the set", async () => {
  const { bytes } = await server.fetch("/mtmandelbrot?size=60");
  const { data, info } = await sharp(bytes).greyscale().raw().toBuffer({ resolveWithObject: true });
  expect([info.width, info.height]).toEqual([60, 60]);
  expect(data[30 * 60 + 45]).toBe(0);
  expect(data[0]).toBeGreaterThan(0);
  expect((await server.fetch("/mtmandelbrot?size=99999")).status).toBe(400);
});

test("mtmandelbrot stops when its client goes, and keeps its thread", async () => {
  const client = await rawClient(server, head("GET /mtmandelbrot?size=4096"));
  await until(() => server.pool().threads.some(({ state }) => state === "running"));
  client.socket.destroy();
  await server.idle();
  expect(server.pool().deaths).toBe(0);
});
