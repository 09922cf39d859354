// A chat room on WebSockets, in threads: heddle serve modules/mtchat.ts
import { createServer } from "node:http";
import { WebSocketServer } from "ws";

const MAX_UNSENT_BYTES = 1024 * 1024;

const server = createServer((_req, res) => {
  res.writeHead(426, { Upgrade: "websocket" }).end("Connect with a WebSocket client\n");
});
const sockets = new WebSocketServer({ server, maxPayload: 64 * 1024 });

function tellOwnClients(text: string): void {
  for (const client of sockets.clients) {
    if (client.bufferedAmount > MAX_UNSENT_BYTES) client.terminate();
    else client.send(text);
  }
}

// Each thread knows only its own clients, so the threads of a worker pass every message to each other.
const room = new BroadcastChannel("chat");
room.onmessage = ({ data }) => tellOwnClients(data);
server.on("close", () => room.close());

sockets.on("connection", (client) => {
  client.on("error", () => client.terminate());
  client.on("message", (data) => {
    tellOwnClients(data.toString());
    room.postMessage(data.toString());
  });
});

export default server;
