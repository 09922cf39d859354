import { once } from "node:events";
import { connect } from "node:net";
import { onTestFinished } from "vitest";
import { until } from "./server.js";

/** A bare TCP client, for what an HTTP client would not send. It closes when the test ends. */
export async function rawClient({ port }: { port: number }, first?: string | Uint8Array) {
  const socket = connect({ port, host: "127.0.0.1", noDelay: true });
  onTestFinished(() => void socket.destroy());
  await once(socket, "connect");
  const client = {
    socket,
    /** All that has arrived, a character for each byte. */
    text: "",
    error: undefined as NodeJS.ErrnoException | undefined,
    send: (data: string | Uint8Array) => socket.write(data, "latin1"),
    async received(pattern: RegExp) {
      await until(() => pattern.test(client.text));
      return client.text;
    },
    async closed() {
      await until(() => socket.closed);
      return client.text;
    },
  };
  socket.on("data", (bytes) => {
    client.text += bytes.toString("latin1");
  });
  socket.on("error", (error) => {
    client.error = error;
  });
  if (first) client.send(first);
  return client;
}

/** A request's head, such as `head("POST /", "Content-Length: 3")`. */
export const head = (methodAndTarget: string, ...headers: string[]) =>
  [`${methodAndTarget} HTTP/1.1`, "Host: localhost", ...headers, "", ""].join("\r\n");
