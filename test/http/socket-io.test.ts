import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { SocketIo } from "../../dist/core/http/socket-io.js";
import { seededBytes, sha256 } from "../support/random.js";
import { until } from "../support/server.js";

async function pair(prepare = (_: any) => {}) {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const client = connect((server.address() as AddressInfo).port, "127.0.0.1");
  const [socket] = (await once(server, "connection")) as [Socket];
  server.close();
  onTestFinished(() => void [client.destroy(), socket.destroy()]);
  prepare(socket);
  const reads: [Buffer, string][] = [];
  const io = new SocketIo(socket, {
    onBytes: (bytes, length) => reads.push([bytes, bytes.toString("latin1", 0, length)]),
  });
  return { client, socket, io, reads };
}

test("on this Node both short cuts are taken", async () => {
  const [one, two] = [await pair(), await pair()];
  one.client.write("one");
  two.client.write("2");
  await until(() => one.reads.length + two.reads.length === 2);
  expect([one.reads[0][1], two.reads[0][1], one.reads[0][0] === two.reads[0][0]]).toEqual(["one", "2", true]);
  one.io.writeText("abc");
  expect([one.io.directBytes, one.socket.bytesWritten]).toEqual([3, 0]);
});

test("a handle that is not as expected is served through the stream", async () => {
  const { client, io, reads } = await pair(({ _handle }) =>
    Object.defineProperties(_handle, { fd: { value: -1 }, useUserBuffer: { value: undefined } }),
  );
  client.write("in");
  io.writeText("out");
  expect(`${(await once(client, "data"))[0]}`).toBe("out");
  expect([(await until(() => reads[0]))[1], io.directBytes]).toEqual(["in", 0]);
});

test("lent bytes that the kernel cannot take are kept, in order", async () => {
  const { client, socket, io } = await pair();
  const all = seededBytes("lent", 12_000_000);
  const lent = Buffer.alloc(60_000);
  for (let at = 0; at < all.length; at += lent.length) io.writeLent(lent, 0, all.copy(lent, 0, at), () => {});
  expect(socket.writableLength).toBeGreaterThan(0);
  socket.end();
  expect(sha256(Buffer.concat(await client.toArray()))).toBe(sha256(all));
});

test("nothing is written to the descriptor of a socket that has closed", async () => {
  const { socket, io } = await pair();
  socket.on("error", () => {}).destroy();
  const next = await pair();
  io.writeText("for the first client");
  next.socket.end();
  expect([io.directBytes, await next.client.toArray()]).toEqual([0, []]);
});
