// Responses in which both hooks and the handler have a part.
import { describe, expect, test } from "vitest";
import * as lsi from "../../dist/index.js";
import { head, rawClient } from "../support/raw.js";
import { moduleOf, onLoop, serve } from "../support/server.js";
import { hooksOf, inline, KINDS, rig } from "./rig.js";

describe.each(KINDS)("with a %s handler", async (kind) => {
  const server = await rig(kind);
  const answerTo = async (...headers) =>
    (await rawClient(server, head("GET /dynamic", "Connection: close", ...headers))).closed();

  test("what a hook has appended comes before the handler's body", async () => {
    server.plan({ a: { HTTP_AUTH: ({ session }) => void session.append_resp_body("banner ") } });
    expect((await server.run()).text).toBe("banner ok");
  });

  test("a trailer that a hook has set follows the handler's body", async () => {
    server.plan({ a: { HTTP_AUTH: ({ session }) => session.set_resp_trailer("X-Checked", "yes") } });
    expect(await answerTo()).toMatch(/\r\nok\r\n0\r\nX-Checked: yes\r\n\r\n$/);
  });

  test.each([
    ["RECV_RESP_HEADER", 204, undefined],
    ["SEND_RESP_HEADER", 204, undefined],
    ["SEND_RESP_HEADER", 205, "0"],
  ])("a hook at %s that makes it a %d leaves no promise of a body", async (point, status, length) => {
    server.plan({ a: { [point]: ({ session }) => session.set_status_code(status) } });
    const answer = await answerTo();
    expect(answer).toMatch(new RegExp(`^HTTP/1.1 ${status} .*\r\n\r\n$`, "s"));
    expect(/content-length: (\d+)/i.exec(answer)?.[1]).toBe(length);
  });

  test.each(["HTTP_BEGIN", "URI_MAP", "HTTP_AUTH"])(
    "a range that a hook answers at %s does not lead past the guards to the handler",
    async (point) => {
      const answerPart = ({ session }) => {
        session.set_status_code(206);
        session.append_resp_body("part");
        session.end_resp();
      };
      server.plan({
        a: { [point]: answerPart, RCVD_RESP_BODY() {} },
        b: { HTTP_AUTH: () => lsi.LSI_DENY },
      });
      const { status, text } = await server.run(undefined, { headers: { range: "bytes=0-3" } });
      expect([status, text]).toEqual([206, "part"]);
    },
  );
});

test("a handler that throws after handoff_fd loses the connection", async () => {
  const server = await serve({ modules: { taker: onLoop(`session.handoff_fd(); throw new Error("no");`) } });
  await (await rawClient(server, head("GET /"))).closed();
  await server.idle();
});

describe("with an app", () => {
  const top = `import { createServer } from "node:http";
    const app = createServer((req, res) => res.end("ok"));
    app.on("upgrade", (req, socket) => {
      socket.write("HTTP/1.1 101 Switching Protocols\\r\\nUpgrade: echo\\r\\nConnection: Upgrade\\r\\n\\r\\n");
      socket.pipe(socket);
    });`;
  const under = (hooks) =>
    serve({
      threads: 1,
      modules: {
        hook: inline({ serverhook: hooksOf(hooks) }),
        app: moduleOf("reqhandler: lsi.nodeHandler(app)", top),
      },
    });

  test("an upgrade is not held back by a hook that waits for whole responses", async () => {
    const server = await under({ RECV_RESP_HEADER: ({ session }) => session.set_resp_wait_full_body() });
    const client = await rawClient(server, head("GET /", "Connection: Upgrade", "Upgrade: echo"));
    await client.received(/^HTTP\/1.1 101.*\r\n\r\n/s);
    client.send("ping");
    await client.received(/ping$/);
    client.socket.destroy();
  });

  test("a status that a hook sets does not keep the app's reason phrase", async () => {
    const server = await under({ RECV_RESP_HEADER: ({ session }) => session.set_status_code(404) });
    await (await rawClient(server, head("GET /"))).received(/^HTTP\/1.1 404 Not Found\r\n/);
  });
});
