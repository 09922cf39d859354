import { execFileSync } from "node:child_process";
import { mkdtempSync, readdirSync, readFileSync, rmSync, utimesSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import fc from "fast-check";
import { Client } from "undici";
import { afterAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { checkFormOptions, FormLimits } from "../../dist/core/forms/form-limits.js";
import { readForm } from "../../dist/core/forms/read-form.js";
import { sweepUploads, uploadPath } from "../../dist/core/forms/upload-paths.js";
import { limitCounts } from "../../dist/diagnostics/limit-counts.js";
import { parseJsonBody } from "../../dist/session/body-text.js";
import { SpoolBudget, TempFile } from "../../dist/session/temp-file.js";
import { serve, threaded, until } from "../cli/run.js";
import { project } from "../loader/project.js";
import { withCode } from "../notifiers/threads.js";
import { head, rawClient } from "../support/raw.js";
import * as inProcess from "../support/server.js";

const URLENCODED = "application/x-www-form-urlencoded";
const MULTIPART = "multipart/form-data; boundary=B";
const folder = mkdtempSync(join(tmpdir(), "heddle-test-"));
afterAll(() => rmSync(folder, { recursive: true }));

/** A string body has a character for each byte. Returns fields as `[name, value]`, and files with a third item. */
async function read(contentType, body, { options = {}, step = 65_536 } = {}) {
  const bytes = Buffer.from(body, "latin1");
  const made: TempFile[] = [];
  const source = {
    contentType,
    length: undefined,
    async *pieces() {
      for (let at = 0; at < bytes.length; at += step) yield bytes.subarray(at, at + step);
    },
    createFile: () =>
      made[made.push(new TempFile(new SpoolBudget(Infinity), join(folder, `${made.length}`))) - 1],
  };
  try {
    const { fields, files } = await readForm(source, new FormLimits(checkFormOptions(options), 2 ** 20));
    return [
      ...fields,
      ...files.map(({ field, filename, path }) => [field, filename, readFileSync(path, "latin1")]),
    ];
  } finally {
    for (const file of made) file.close();
  }
}

const utf8 = (text) => Buffer.from(text).toString("latin1");
const part = (parameters, content = "x", ...lines) =>
  `--B\r\n${[`Content-Disposition: form-data; ${parameters}`, ...lines].join("\r\n")}\r\n\r\n${content}\r\n`;
const form = (...parts) => `${parts.join("")}--B--\r\n`;

describe("however a body is cut into pieces", () => {
  const step = fc.integer({ min: 1, max: 90 });
  const textOf = (...units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 30 });

  test("a urlencoded form reads as URLSearchParams reads it", () =>
    fc.assert(
      fc.asyncProperty(
        textOf("a", "=", "&", "+", "%", "%4z", "%41", "%2B", "%26", "%C3%A9", "?"),
        step,
        async (text, step) => {
          fc.pre(!/%a[a%]?/.test(text));
          expect(await read(URLENCODED, text, { step })).toEqual([...new URLSearchParams(`&${text}`)]);
        },
      ),
      { seed: 1, numRuns: 500 },
    ));

  test("a multipart form gives back what FormData was given", () => {
    const name = textOf("a", "é", "🧵", '"', ";", " ", "=", "%", "\r\n", "'", "*");
    const content = textOf("a", "\r\n", "--", "\r\n--B_", "\r\n--B-_", "\r\n\r\n", "\0");
    const entries = fc.array(fc.tuple(name, fc.option(name.filter(Boolean)), content), {
      minLength: 1,
      maxLength: 4,
    });
    return fc.assert(
      fc.asyncProperty(entries, step, async (entries, step) => {
        const data = new FormData();
        for (const [name, file, text] of entries)
          data.append(name, ...(file ? [new Blob([text]), file] : [text]));
        const response = new Response(data);
        const boundary = response.headers.get("content-type").split("boundary=")[1];
        const body = Buffer.from(await response.arrayBuffer())
          .toString("latin1")
          .replaceAll(boundary, "B");
        const fields = entries.filter(([, file]) => !file).map(([name, , text]) => [name, text]);
        expect(await read(MULTIPART, body, { step })).toEqual([
          ...fields,
          ...entries.filter(([, file]) => file),
        ]);
      }),
      { seed: 1, numRuns: 300 },
    );
  });

  test.each([1, 1000])("a preamble, padding, a bare head and an epilogue are taken (%d)", async (step) => {
    const body = `Hi\r\n--B \t\r\ncontent-disposition:form-data;\r\n name=a\r\n\r\n${part("name=b")}--B--bye`;
    expect(await read('multipart/form-data; boundary="B"', body, { step })).toEqual([
      ["a", ""],
      ["b", "x"],
    ]);
  });
});

describe("charsets", () => {
  test.each([
    [`${URLENCODED}; charset=ISO-8859-1`, "%FC=M%FChle+%80", {}, ["ü", "Mühle €"]],
    [`${URLENCODED};charset="GBK"`, "n=%B2%BC", {}, ["n", "布"]],
    [URLENCODED, "n=%83e%83X%83g&_charset_=Shift_JIS", {}, ["n", "テスト"]],
    [URLENCODED, "n=%E9", { charset: "windows-1251" }, ["n", "й"]],
    [`${URLENCODED}; charset=utf-8`, "n=%C3%A9", { charset: "windows-1251" }, ["n", "é"]],
    [URLENCODED, utf8("\uFEFFn=é"), {}, ["n", "é"]],
    [URLENCODED, Buffer.from("\uFEFFn=é%21", "utf16le").toString("latin1"), {}, ["n", "é!"]],
    [MULTIPART, form(part("name=n", "\xb2\xbc", "Content-Type: text/plain; charset=GBK")), {}, ["n", "布"]],
    [
      MULTIPART,
      form(part("name=n", "\xfe\xff\0\xe9", "Content-Type: text/plain; charset=UTF-16")),
      {},
      ["n", "é"],
    ],
    [MULTIPART, form(part('name="\xfc"', "\x80"), part("name=_charset_", "windows-1252")), {}, ["ü", "€"]],
    [`${MULTIPART}; charset=ISO-8859-1`, form(part(utf8('name="é"'), "\xe9")), {}, ["é", "é"]],
    [MULTIPART, form(part('name=f; filename="\xfc.txt"')), { charset: "latin1" }, ["f", "ü.txt", "x"]],
  ])("%s reads %j", async (type, body, options, first) => {
    for (const step of [1, 1000]) expect((await read(type, body, { options, step }))[0]).toEqual(first);
  });

  test.each([
    [`${URLENCODED}; charset=elvish`, "n=a", 'unknown: "elvish"'],
    [`${URLENCODED}; charset=UTF-16`, "n=%FE%FF%00%E9", "UTF-16"],
    [URLENCODED, "n=M%FChle", 'field "n" is not "utf-8"'],
    [MULTIPART, form(part('name=f; filename="\xfc.txt"')), 'file name in the form field "f"'],
    [MULTIPART, form(part("name=f; filename*=elvish''a")), "elvish"],
    [MULTIPART, form(part("name=n", "eA==", "Content-Transfer-Encoding: base64")), "base64"],
    [MULTIPART, form(part("name=n", "", "Content-Type: multipart/mixed; boundary=C")), "multipart/mixed"],
  ])("%s refuses %j by name", (type, body, message) =>
    expect(read(type, body)).rejects.toEqual(withCode("BODY_UNSUPPORTED", message)),
  );
});

test.each([
  ['filename="a%22b%0D%0A 100%25%20.txt"', 'a"b\r\n 100%25%20.txt'],
  ['filename="a\\";b.txt"', 'a";b.txt'],
  ['filename="a"b".txt"', 'a"b".txt'],
  ['filename="C:\\Users\\me\\new.txt"', "new.txt"],
  ['filename="folder\\"', ""],
  ['filename=".."', ""],
  ['filename=""', ""],
  ["FileName = plain name.txt ;", "plain name.txt"],
  [utf8("filename=voilà"), "voilà"],
  ["filename*=UTF-8''%E2%82%AC+.txt", "€+.txt"],
  ["filename*=utf-8'de'%C3%BC.txt; filename=\"\xfc?.txt\"", "ü.txt"],
  ['filename="u.txt"; filename*="ISO-8859-1\'\'..%2F%FC.txt"', "ü.txt"],
  ["filename*0*=utf-8''%C3; filename*1*=%BC; filename*2=\"%41.txt\"", "ü%41.txt"],
  ['filename="=?utf-8?B?w7wudHh0?="', "ü.txt"],
  ['filename="=?UTF-8?Q?a_=C3?= =?UTF-8?Q?=BC.txt?="', "a ü.txt"],
])("the file name in %j is %j", async (parameters, filename) => {
  expect(await read(MULTIPART, form(part(`name="f"; ${parameters}`)))).toEqual([["f", filename, "x"]]);
});

test.each([
  ["--B\r\nX: y\r\n\r\n1\r\n--B--", "no Content-Disposition"],
  ["--B\r\n\r\n1\r\n--B--", "no Content-Disposition"],
  [form(part('name="a"; name="b"')), "Content-Disposition"],
  [form(part('name="a')), "Content-Disposition"],
  [form(part("name=a", "x", "nonsense")), '"nonsense"'],
  [part("name=a"), "before its last boundary"],
])("a part is never dropped: %j is malformed", (body, message) =>
  expect(read(MULTIPART, body)).rejects.toEqual(withCode("BODY_MALFORMED", message)),
);

test.each([
  ["max_fields", MULTIPART, form(part("name=a").repeat(1001)), {}],
  ["max_files", MULTIPART, form(part("name=a; filename=b").repeat(21)), {}],
  ["max_name_size", URLENCODED, "n".repeat(8193), {}],
  ["max_name_size", MULTIPART, form(part("name=abc")), { max_name_size: 2 }],
  ["max_name_size", MULTIPART, `--B\r\nX: ${"y".repeat(20_000)}`, {}],
  ["max_file_size", MULTIPART, form(part("name=a; filename=b", "123")), { max_file_size: 2 }],
  ["max_size", MULTIPART, "preamble".repeat(100), { max_size: 500 }],
  ["maxBufferedBody", MULTIPART, form(part(`name=${"n".repeat(8000)}`).repeat(200)), {}],
  ["maxBufferedBody", URLENCODED, "&".repeat(2 ** 20 + 1), {}],
])("passing %s is refused and counted (%#)", async (limit, type, body, options) => {
  const before = limitCounts();
  await expect(read(type, body, { options })).rejects.toEqual(withCode("BODY_TOO_LARGE", limit));
  expect(limitCounts(before)).toEqual({ [limit]: 1 });
});

test("JSON may nest to the limit, and brackets in its strings do not count", () => {
  expect(parseJsonBody('[[{"a\\"[[[[\\\\":1}],[[]],"{{{{"]', 3)).toHaveLength(3);
  const before = limitCounts();
  expect(() => parseJsonBody('["\\\\",[{"a":[]}]]', 3)).toThrow(withCode("BODY_TOO_LARGE", "maxJsonDepth"));
  expect(limitCounts(before)).toEqual({ maxJsonDepth: 1 });
});

test("read_req_json refuses what nests past limits.maxJsonDepth", async () => {
  const server = await inProcess.serve({
    limits: { maxJsonDepth: 2 },
    modules: { app: inProcess.threaded("session.read_req_json();") },
  });
  const statusOf = async (body) => (await server.fetch("/", { body })).status;
  expect([await statusOf("[[1]]"), await statusOf("[[[1]]]")]).toEqual([200, 413]);
});

describe.runIf(process.platform === "linux")("uploads", () => {
  test("and static files get 503 while descriptors are short, and work afterwards", async () => {
    const site = project({
      "app.ts": `import { closeSync, openSync } from "node:fs";
        import { LSI_HKPT_HTTP_AUTH } from "heddle";
        const taken = [];
        function setShortage({ session }) {
          if (session.get_req_query_string() !== "short") taken.splice(0).forEach((fd) => closeSync(fd));
          else try { for (;;) taken.push(openSync("/dev/null")); } catch {}
        }
        export default {
          serverhook: [{ index: LSI_HKPT_HTTP_AUTH, cb: setShortage }],
          reqhandler: { begin_process: (session) => session.parse_req_args().then(() => void session.end_resp()) },
        };`,
      "html/a.txt": "a",
      "heddle.config.json": JSON.stringify({
        modules: ["./app.ts"],
        vhosts: [{ docRoot: "html", contexts: [{ uri: "/app", handler: "app" }] }],
      }),
    });
    const server = await serve(site.root, []);
    const [worker] = readFileSync(`/proc/${server.pid}/task/${server.pid}/children`, "utf8").split(" ");
    execFileSync("prlimit", ["--pid", worker, "--nofile=200:200"]);
    const client = new Client(server.url);
    onTestFinished(() => client.destroy());
    const statusOf = async (path, rest = {}) => {
      const { statusCode, body } = await client.request({ path, method: "GET", ...rest });
      await body.dump();
      return statusCode;
    };
    const upload = {
      method: "POST",
      headers: { "content-type": MULTIPART },
      body: form(part("name=a; filename=b")),
    };
    // The second round has all its code loaded already.
    for (let round = 0; round < 2; round++) {
      expect([await statusOf("/a.txt?short"), await statusOf("/app?short", upload)]).toEqual([503, 503]);
      expect([await statusOf("/a.txt"), await statusOf("/app", upload)]).toEqual([200, 200]);
    }
  });

  test("are removed when the whole server is killed", async () => {
    const site = project({ "app.ts": threaded("session.parse_req_args();"), "tmp/other": "" });
    const server = await serve(site.root, ["app.ts", "--threads", "1"], { TMPDIR: site.path("tmp") });
    const uploads = () => readdirSync(site.path("tmp")).filter((name) => name.endsWith(".upload"));
    const lines = [`Content-Type: ${MULTIPART}`, "Content-Length: 99999"];
    await rawClient(new URL(server.url), head("POST /", ...lines) + part("name=a; filename=b").repeat(2));
    await until(() => uploads().length === 2);
    process.kill(-server.pid, "SIGKILL");
    await until(() => uploads().length === 0);
    expect(readdirSync(site.path("tmp"))).toContain("other");
  });

  test("of ended processes are swept, and those of others stay", async () => {
    const { root, path } = project();
    vi.stubEnv("TMPDIR", root);
    const [, space, pid, run] = basename(uploadPath()).split("-");
    const name = (...owner) => `heddle-${owner.join("-")}-${crypto.randomUUID()}.upload`;
    const kept = [name(space, pid, run), name(space, process.ppid, "x"), name(1, 2 ** 22, "x")];
    const left = [name(space, pid, "earlier"), name(space, 2 ** 22, "x"), name(1, 1, "old")];
    for (const file of [...kept, ...left]) writeFileSync(path(file), "");
    utimesSync(path(left[2]), 1, 1);
    await sweepUploads();
    vi.unstubAllEnvs();
    expect(readdirSync(root).sort()).toEqual(kept.sort());
  });
});
