import { once } from "node:events";
import { expect, onTestFinished, test } from "vitest";
import { WebSocket } from "ws";
import { head, rawClient } from "../support/raw.js";
import { example, serve } from "../support/server.js";

test("the Express example computes, parses and streams", async () => {
  const server = await serve({ modules: { app: example("express") }, threads: 1 });
  await (await rawClient(server, head("GET /clock"))).received(/data: \d{4}/);
  expect((await server.fetch("/fibonacci/20")).json()).toEqual({ n: 20, fibonacci: 6765 });
  const init = { body: "[1]", headers: { "content-type": "application/json" } };
  expect((await server.fetch("/echo", init)).json()).toEqual([1]);
});

test("the chat example reaches the clients of every thread, over TLS", async () => {
  const server = await serve({ modules: { app: example("mtchat") }, protocol: "https/1.1" });
  const clients = Array.from({ length: 12 }, () => new WebSocket(server.url, { ca: server.ca }));
  onTestFinished(() => clients.forEach((client) => void client.terminate()));
  await Promise.all(clients.map((client) => once(client, "open")));
  const heard = Promise.all(clients.map(async (client) => `${(await once(client, "message"))[0]}`));
  clients[0].send("hello");
  expect(await heard).toEqual(clients.map(() => "hello"));
});
