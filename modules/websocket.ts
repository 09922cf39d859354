import type { IncomingMessage } from "node:http";
import { defineModule } from "heddle";
import { WebSocketServer } from "ws";

const sockets = new WebSocketServer({ noServer: true, maxPayload: 64 * 1024 });

export default defineModule({
  about: "A WebSocket chat on the event loop, through ws: every message goes to all of this worker's clients",
  reqhandler: {
    // Hooks have passed the request by now, so whatever guards this route guards the WebSocket.
    begin_process(session) {
      const wantsWebSocket = session.get_req_header("upgrade")?.toLowerCase() === "websocket";
      const socket = wantsWebSocket ? session.handoff_fd() : undefined;
      if (!socket) {
        session.set_resp_header2("Connection: Upgrade\nUpgrade: websocket");
        return 426;
      }
      // This is all that ws reads of a request.
      const request = {
        method: session.get_req_method(),
        url: session.get_req_org_uri(),
        headers: Object.fromEntries(
          session.get_req_headers().map(([name, value]) => [name.toLowerCase(), value]),
        ),
      };
      sockets.handleUpgrade(request as IncomingMessage, socket, Buffer.alloc(0), (client) => {
        client.on("error", (error) => session.api.log.info("A WebSocket failed: %s", error.message));
        client.on("message", (message, binary) => {
          for (const other of sockets.clients) {
            // A client that does not read must not fill the server's memory.
            if (other.bufferedAmount > 1024 * 1024) other.terminate();
            else other.send(message, { binary });
          }
        });
      });
    },
  },
});
