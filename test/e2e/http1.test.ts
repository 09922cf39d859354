// What goes over an HTTP/1 connection, byte for byte.
import { describe, expect, test } from "vitest";
import { head, rawClient } from "../support/raw.js";
import { onLoop, openGate, serveForAll, threaded, until } from "../support/server.js";

const answer = `
  const query = new URLSearchParams(session.get_req_query_string());
  if (query.has("wait")) await new Promise((resolve) => setTimeout(resolve, 30));
  if (query.has("status")) session.set_status_code(Number(query.get("status")));
  if (query.has("close")) session.set_resp_header("Connection", "close");
  session.append_resp_body("<" + (query.get("say") ?? ""));
  if (query.has("flush")) session.flush();
  const gate = new Int32Array(session.api.shared_buffer(session.get_req_uri(), 64));
  while (query.has("throw") && Atomics.load(gate, 0) === 0) await new Promise((resolve) => setTimeout(resolve, 1));
  if (query.has("throw")) throw new Error("on purpose");
  session.append_resp_body(">");
  session.end_resp();`;

const server = await serveForAll({
  modules: {
    thread: threaded(answer),
    loop: onLoop(answer),
    text: threaded(
      'session.append_resp_body("<" + session.get_req_content_length() + " " + session.read_req_text() + ">");',
    ),
  },
});

describe.each(["thread", "loop"])("with a %s handler", (kind) => {
  test("a small response is a head with its length, and the body", async () => {
    const client = await rawClient(server, head(`GET /${kind}?say=hi`));
    expect(await client.received(/>/)).toMatch(
      /^HTTP\/1\.1 200 OK\r\nContent-Length: 4\r\nDate: \w{3}, \d\d \w{3} \d{4} [\d:]{8} GMT\r\nConnection: keep-alive\r\nKeep-Alive: timeout=65\r\n\r\n<hi>$/,
    );
  });

  test("a flushed response is chunked", async () => {
    const client = await rawClient(server, head(`GET /${kind}?say=hi&flush`));
    expect(await client.received(/0\r\n\r\n$/)).toMatch(
      /Transfer-Encoding: chunked\r\n\r\n3\r\n<hi\r\n1\r\n>\r\n0\r\n\r\n$/,
    );
  });

  test("a connection serves one request after another", async () => {
    const client = await rawClient(server);
    for (const word of ["a", "b", "c"]) {
      client.send(head(`GET /${kind}?say=${word}`));
      await client.received(new RegExp(`<${word}>`));
    }
    expect(client.socket.closed).toBe(false);
  });

  test("pipelined responses keep their order, and those with no body leave none", async () => {
    const requests = [
      "GET /?say=1&wait",
      "HEAD /?say=no",
      "GET /?say=no&status=204",
      "GET /?say=no&status=304&flush",
      "GET /?say=2",
    ];
    const client = await rawClient(
      server,
      requests.map((line) => head(line.replace("/", `/${kind}`))).join(""),
    );
    const text = await client.received(/<2>/);
    expect(text.match(/HTTP\/1\.1 \d+|<.*?>/g)).toEqual(
      ["200", "<1>", "200", "204", "304", "200", "<2>"].map((part) => part.replace(/^\d/, "HTTP/1.1 $&")),
    );
  });

  test("a long pipeline is answered in full", async () => {
    const numbers = Array.from({ length: 500 }, (_, i) => i);
    const client = await rawClient(server, numbers.map((i) => head(`GET /${kind}?say=${i}`)).join(""));
    expect((await client.received(/<499>/)).match(/<\d+>/g)).toEqual(numbers.map((i) => `<${i}>`));
  });

  test.each([
    ["the client", head(`GET /${kind}`, "Connection: close")],
    ["the handler", head(`GET /${kind}?close`)],
  ])("the connection closes when %s says so", async (_, request) => {
    expect(await (await rawClient(server, request)).closed()).toMatch(/Connection: close\r\n[\s\S]*<>$/);
  });

  test("HTTP/1.0 gets no chunks, and a close marks the end", async () => {
    const text = await (await rawClient(server, `GET /${kind}?say=old&flush HTTP/1.0\r\n\r\n`)).closed();
    expect(text).toMatch(/\r\n\r\n<old>$/);
    expect(text).not.toMatch(/chunked/i);
  });

  test("HTTP/1.0 can keep its connection", async () => {
    const request = (word) => `GET /${kind}?say=${word} HTTP/1.0\r\nConnection: keep-alive\r\n\r\n`;
    const client = await rawClient(server, request("a"));
    await client.received(/<a>/);
    client.send(request("b"));
    expect(await client.received(/<b>/)).toContain("Connection: keep-alive");
  });

  test("an HTTP/1.0 response that fails midway ends in a reset, which cannot pass for its end", async () => {
    const client = await rawClient(server, `GET /${kind}?flush&throw HTTP/1.0\r\n\r\n`);
    await client.received(/</);
    openGate(server.words(`/${kind}`));
    await client.closed();
    expect(client.error?.code).toBe("ECONNRESET");
  });

  test("an unread body is not taken for the next request", async () => {
    const smuggled = head(`GET /${kind}?say=smuggled`);
    const client = await rawClient(server, head(`POST /${kind}?say=1`, `Content-Length: ${smuggled.length}`));
    await client.received(/<1>/);
    client.send(smuggled + head(`GET /${kind}?say=2`));
    expect(await client.received(/<2>/)).not.toContain("smuggled");
  });

  test("every session of a pipeline ends when its socket dies", async () => {
    const before = server.engine.stats().requests;
    const client = await rawClient(server, head(`GET /${kind}?wait`).repeat(20));
    await until(() => server.engine.stats().requests === before + 20);
    client.socket.resetAndDestroy();
    await server.idle();
  });
});

test("a chunked body is read whole, however it is cut up", async () => {
  const client = await rawClient(server, head("POST /text", "Transfer-Encoding: chunked"));
  for (const byte of "3\r\nabc\r\n2;ext=1\r\nde\r\n0\r\nTrailer-Line: x\r\n\r\n") {
    await new Promise((resolve) => client.socket.write(byte, resolve));
  }
  expect(await client.received(/>/)).toContain("<undefined abcde>");
});
