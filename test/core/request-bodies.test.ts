import { existsSync, fstatSync, readFileSync, rmSync } from "node:fs";
import { describe, expect, test } from "vitest";
import * as lsi from "../../dist/index.js";
import { seededBytes, sha256 } from "../support/random.js";
import { head, rawClient } from "../support/raw.js";
import { until } from "../support/server.js";
import { KINDS, rig, scriptLines } from "./rig.js";

const MIB = 1024 * 1024;
const echo = async (session, tools) => void session.append_resp_body(await tools.body());
const waitForBody = ({ session }) => session.set_req_wait_full_body();
const URLENCODED = { "content-type": "application/x-www-form-urlencoded" };
const MULTIPART = { "content-type": "multipart/form-data; boundary=edge" };
const part = (disposition, content) =>
  Buffer.concat([
    Buffer.from(`--edge\r\nContent-Disposition: form-data; ${disposition}\r\n\r\n`),
    Buffer.from(content),
    Buffer.from("\r\n"),
  ]);
const multipart = (...parts) => Buffer.concat([...parts, Buffer.from("--edge--\r\n")]);
const file = (content) => part('name="f"; filename="a.bin"', content);

const parse = async (session, { arg, fs, json }) => {
  const { query, fields, files } = await session.parse_req_args(arg ?? undefined);
  json({
    query: [...query],
    fields: [...fields],
    files: files.map((file) => ({ ...file, content: fs.readFileSync(file.path, "base64") })),
  });
};

describe.each(KINDS)("with a %s handler", async (kind) => {
  const server = await rig(kind, { limits: { maxBufferedBody: "1MiB" } });

  test.each([
    ["a".repeat(25), [10, 10, 5, 0]],
    [undefined, [0, 0, 0, 0]],
  ])("reading %s with a 10-byte buffer gives %j", async (body, counts) => {
    server.plan({ a: { URI_MAP: waitForBody } });
    const script = (session, { json }) =>
      json([1, 2, 3, 4].map(() => session.read_req_body(new Uint8Array(10))));
    expect((await server.run(script, { body })).json()).toEqual(counts);
  });

  test.each([
    [MIB, false],
    [MIB + 1, true],
  ])("a waiting hook sees all of %d bytes before the handler; in a file: %s", async (size, inFile) => {
    const body = seededBytes(size, size);
    const seen: unknown[] = [];
    const RCVD_REQ_BODY = ({ session }) => {
      const buffer = session.get_req_body_buf();
      seen.push(server.words()[1], server.engine.stats().spoolBytes > 0, sha256(buffer.read(0, buffer.size)));
      const { nlink, size } = fstatSync(session.get_req_body_file_fd());
      seen.push(nlink, size);
    };
    server.plan({ a: { HTTP_BEGIN: waitForBody, RCVD_REQ_BODY } });
    const { bytes } = await server.run(
      async (session, tools) => ++tools.words[1] && void session.append_resp_body(await tools.body()),
      { body },
    );
    expect(seen).toEqual([0, inFile, sha256(body), 0, size]);
    expect([sha256(bytes), server.engine.stats().spoolBytes]).toEqual([sha256(body), 0]);
  });

  test("a waiting hook can refuse a slow body, and the handler never starts", async () => {
    let waiting = false;
    const HTTP_AUTH = (param) => {
      waitForBody(param);
      setImmediate(() => setImmediate(() => (waiting = true)));
    };
    server.plan({ a: { HTTP_AUTH, RCVD_REQ_BODY: () => lsi.LSI_DENY } });
    const client = await rawClient(
      server,
      `${head("POST /dynamic", "Content-Length: 4", ...scriptLines((_, { words }) => void words[1]++))}ab`,
    );
    await until(() => waiting);
    client.send("cd");
    await client.received(/^HTTP\/1.1 403/);
    expect(server.words()[1]).toBe(0);
  });

  test("each hook that reads gets the whole body, and so does the handler", async () => {
    const seen: string[] = [];
    const RCVD_REQ_BODY = ({ session }) => {
      const buf = Buffer.alloc(3);
      let text = "";
      while (!session.is_req_body_finished()) text += buf.toString("utf8", 0, session.read_req_body(buf));
      seen.push(text);
    };
    server.plan({ a: { RCVD_REQ_BODY }, b: { RCVD_REQ_BODY } });
    const client = await rawClient(
      server,
      `${head("POST /dynamic", "Content-Length: 4", ...scriptLines(echo))}abcd`,
    );
    await client.received(/\r\n\r\nabcd$/);
    expect(seen).toEqual(["abcd", "abcd"]);
  });

  test.each([undefined, "old"])("set_req_body_buf replaces the body %s", async (body) => {
    const fresh = seededBytes(2, 2 * MIB);
    const RCVD_REQ_BODY = ({ session, api }) => {
      const buffer = api.get_new_body_buf();
      buffer.append(fresh);
      session.set_req_body_buf(buffer);
      buffer.reset();
    };
    server.plan({ a: { URI_MAP: waitForBody, RCVD_REQ_BODY } });
    const script = async (session, tools) =>
      session.set_resp_header("X-Length", session.get_req_content_length()) ||
      void session.append_resp_body(await tools.body());
    const { bytes, headers } = await server.run(script, { body });
    expect([sha256(bytes), headers["x-length"]]).toEqual([sha256(fresh), `${fresh.length}`]);
  });

  test("a handler can send its body's file back", async () => {
    server.plan({ a: { URI_MAP: waitForBody } });
    const body = seededBytes(3, 2 * MIB);
    const { bytes } = await server.run((session) => session.send_file2(session.get_req_body_file_fd()), {
      body,
    });
    expect(sha256(bytes)).toBe(sha256(body));
  });

  test("the body is gone once the request has ended", async () => {
    const kept: any[] = [];
    server.plan({
      a: { RCVD_REQ_BODY: ({ session }) => void kept.push(session, session.get_req_body_buf()) },
    });
    await server.run(echo, { body: "a=1", headers: URLENCODED });
    const [session, buffer] = kept;
    const ended = expect.objectContaining({ code: "HEDDLE_SESSION_ENDED" });
    expect(() => buffer.read(0, 1)).toThrow(ended);
    expect(() => session.get_req_body_buf()).toThrow(ended);
    await expect(session.parse_req_args()).rejects.toEqual(ended);
    expect(session.read_req_body(new Uint8Array(1))).toBe(lsi.LSI_ERROR);
  });

  describe("parse_req_args", () => {
    test("gives the query and a urlencoded form", async () => {
      const { json } = await server.run(parse, {
        path: "/dynamic?q=1&q=%C3%A9",
        body: "?a=x+y&b=é&b=%26",
        headers: URLENCODED,
      });
      expect(json()).toEqual({
        query: [
          ["q", "1"],
          ["q", "é"],
        ],
        fields: [
          ["?a", "x y"],
          ["b", "é"],
          ["b", "&"],
        ],
        files: [],
      });
    });

    test.each([undefined, '{"a":1}'])("finds no fields in %s", async (body) => {
      expect((await server.run(parse, { body })).json()).toEqual({ query: [], fields: [], files: [] });
    });

    test("gives a multipart form, whose files are removed at the end", async () => {
      const content = seededBytes(4, 3 * MIB);
      const body = multipart(
        part('name="é"', "text é"),
        part('name="f"; filename="../../dir/naïve.bin"', content),
        file(""),
      );
      const { fields, files } = (await server.run(parse, { body, headers: MULTIPART })).json();
      expect(fields).toEqual([["é", "text é"]]);
      expect(
        files.map(({ field, filename, size, content }) => [field, filename, size, sha256(content)]),
      ).toEqual([
        ["f", "naïve.bin", content.length, sha256(content.toString("base64"))],
        ["f", "a.bin", 0, sha256("")],
      ]);
      expect(files.map(({ path }) => existsSync(path))).toEqual([false, false]);
    });

    test("lets a handler keep an upload by renaming it", async () => {
      const kept = `${server.root}/kept`;
      const script = async (session, { fs, arg }) =>
        fs.renameSync((await session.parse_req_args()).files[0].path, arg);
      await server.run(script, { arg: kept, body: multipart(file("mine")), headers: MULTIPART });
      expect(readFileSync(kept, "utf8")).toBe("mine");
      rmSync(kept);
    });

    test.each([
      ["as many fields as allowed", URLENCODED, "a&b", { max_fields: 2 }, 200],
      ["too many fields", URLENCODED, "a&b&c", { max_fields: 2 }, 413],
      ["too many fields for the default", URLENCODED, "a&".repeat(1001), undefined, 413],
      ["too much text", URLENCODED, "a".repeat(MIB + 1), undefined, 413],
      [
        "too much multipart text",
        MULTIPART,
        multipart(part('name="a"', "a".repeat(MIB + 1))),
        undefined,
        413,
      ],
      [
        "too many multipart fields",
        MULTIPART,
        multipart(part('name="a"', ""), part('name="b"', "")),
        { max_fields: 1 },
        413,
      ],
      [
        "as many files as allowed",
        MULTIPART,
        multipart(file("12"), file("34")),
        { max_files: 2, max_file_size: 2 },
        200,
      ],
      ["too many files", MULTIPART, multipart(file("1"), file("2")), { max_files: 1 }, 413],
      ["too large a file", MULTIPART, multipart(file("123")), { max_file_size: 2 }, 413],
      ["an empty multipart form", MULTIPART, multipart(), undefined, 200],
      [
        "text after the last boundary",
        MULTIPART,
        Buffer.concat([multipart(file("1")), Buffer.alloc(300_000)]),
        undefined,
        200,
      ],
      ["no last boundary", MULTIPART, file("123"), undefined, 400],
      ["a part that ends in its headers", MULTIPART, "--edge\r\nContent-Disposition: form", undefined, 400],
      ["no boundary in the body", MULTIPART, "just text", undefined, 400],
      ["no boundary in the type", { "content-type": "multipart/form-data" }, "x", undefined, 400],
      ["a misspelt option", URLENCODED, "a", { maxFields: 1 }, 500],
    ])("answers %s", async (_, headers, body, arg, status) => {
      expect((await server.run(parse, { headers, body, arg })).status).toBe(status);
      expect(server.engine.stats().spoolBytes).toBe(0);
    });

    test("removes the files of an upload that is cut", async () => {
      const lines = [
        "Content-Length: 999999",
        `Content-Type: ${MULTIPART["content-type"]}`,
        ...scriptLines(parse),
      ];
      const client = await rawClient(server, head("POST /dynamic", ...lines) + file("a".repeat(9999)));
      await until(() => server.engine.stats().spoolBytes > 0);
      client.socket.destroy();
      await server.idle();
      expect(server.engine.stats().spoolBytes).toBe(0);
    });

    test("serves a hook and then the handler, which can still read the body", async () => {
      const RCVD_REQ_BODY = async ({ session }) =>
        (await session.parse_req_args()).fields.has("token") ? 0 : lsi.LSI_DENY;
      server.plan({ a: { URI_MAP: waitForBody, RCVD_REQ_BODY } });
      const script = async (session, tools) =>
        tools.json([(await session.parse_req_args()).fields.get("token"), `${await tools.body()}`]);
      expect((await server.run(script, { body: "token=1", headers: URLENCODED })).json()).toEqual([
        "1",
        "token=1",
      ]);
      expect((await server.run(script, { body: "other=1", headers: URLENCODED })).status).toBe(403);
    });

    test.each([20, 500_000])("refuses a body of %d bytes whose start has been read", async (size) => {
      const script = async (session, { pause }) => {
        while (session.read_req_body(new Uint8Array(2)) === 0) await pause();
        try {
          await session.parse_req_args();
        } catch (error: any) {
          session.append_resp_body(error.code);
        }
      };
      expect((await server.run(script, { body: "a".repeat(size), headers: URLENCODED })).text).toBe(
        "HEDDLE_BODY_CONSUMED",
      );
    });

    test("is refused before HTTP_AUTH has passed", async () => {
      server.plan({ a: { URI_MAP: ({ session }) => session.parse_req_args() } });
      expect((await server.run(undefined, { body: "a=1", headers: URLENCODED })).status).toBe(500);
      await server.logged(/No body is taken before HTTP_AUTH/);
    });
  });
});
