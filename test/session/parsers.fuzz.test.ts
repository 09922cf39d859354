import { validateHeaderName, validateHeaderValue } from "node:http";
import { posix } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import {
  LSI_HEADEROP_ADD,
  LSI_HEADEROP_APPEND,
  LSI_HEADEROP_MERGE,
  LSI_HEADEROP_SET,
} from "../../dist/api/constants.js";
import { resolveParams } from "../../dist/config/params.js";
import { decodeBody } from "../../dist/session/body-text.js";
import { headerPairs } from "../../dist/session/header-list.js";
import { ResponseHead } from "../../dist/session/response-head.js";
import { cleanUri, escapePath, escapeStrays, pathOf, queryOf } from "../../dist/session/uri.js";

const RUNS = { seed: 20_240_607, numRuns: 2000 };
const check = (...args: any[]) => fc.assert((fc.property as any)(...args), RUNS);

const latin1 = fc.integer({ min: 0, max: 255 }).map((code) => String.fromCharCode(code));
/** Text that is mostly made of the pieces that matter to a parser. */
const textOf = (...pieces: string[]) =>
  fc.string({ unit: fc.oneof({ arbitrary: fc.constantFrom(...pieces), weight: 15 }, latin1), maxLength: 14 });

describe("URI cleaning", () => {
  const paths = textOf(
    ..."/ / / / . .. a b %2e %2E %2f %25 %252e %c3%a9 \xc3\xa9 %c0%ae %00 % \\ ;".split(" "),
  ).map((text) => `/${text}`);

  /** The same rules by other means: bytes, a strict decoder and node:path. */
  function model(path: string) {
    if (/%(?![\da-f]{2})/i.test(path)) return undefined;
    const bytes = Buffer.from(
      path.replace(/%(..)/g, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16))),
      "latin1",
    );
    const text = bytes.toString();
    if (bytes.includes(0) || !Buffer.from(text).equals(bytes)) return undefined;
    if (/^\.\.(\/|$)/.test(posix.normalize(`.${text}`))) return undefined;
    return posix.normalize(/\/\.\.?$/.test(text) ? `${text}/` : text);
  }

  test("agrees with a model, on good and bad paths", () => {
    let good = 0;
    check(paths, (path) => {
      expect(cleanUri(path)).toBe(model(path));
      if (model(path)) good++;
    });
    expect(good).toBeGreaterThan(RUNS.numRuns / 5);
    expect(good).toBeLessThan(RUNS.numRuns);
  });

  test("gives a form that survives escaping and cleaning again", () =>
    check(paths, fc.string(), (path, query) => {
      const uri = cleanUri(path);
      if (uri === undefined) return;
      for (const origin of ["", "http://example.test:80"]) {
        const target = `${origin}${escapePath(uri)}?${query}`;
        expect([cleanUri(pathOf(target)), queryOf(target)]).toEqual([uri, query]);
      }
    }));

  test("refuses what does not start at the root", () =>
    check(textOf("a", "/", ".", "%2f", "*"), (path) => path.startsWith("/") || cleanUri(path) === undefined));

  test("escapes any text into something fit for a Location header", () =>
    check(
      fc.string({ unit: fc.nat(0xffff).map((code) => String.fromCharCode(code % 3 ? code % 128 : code)) }),
      (text) => {
        expect(escapePath(text) + escapeStrays(text)).toMatch(/^[!#-;=?-[\]-~]*$/);
      },
    ));
});

describe("header lines", () => {
  const ops = fc.constantFrom(LSI_HEADEROP_SET, LSI_HEADEROP_APPEND, LSI_HEADEROP_MERGE, LSI_HEADEROP_ADD);
  const name = fc.constantFrom("A", "a", "X-B", "Set-Cookie", "Content-Length", "", "a b");
  const value = textOf("1", "1", "a", "b", "c", ",", ",", " ", ":", "\xe9");
  const line = fc.oneof(
    { arbitrary: fc.tuple(name, value).map((pair) => pair.join(":")), weight: 5 },
    textOf("a", ":", "\r", "\n", "\r\n", " ", "\u2028", "\u010a"),
  );
  const LIMIT = 80;

  test("are taken all or none, and leave a head that is fit to send", () =>
    check(fc.array(fc.tuple(fc.array(line, { maxLength: 2 }), ops)), (calls) => {
      const head = new ResponseHead(LIMIT);
      for (const [lines, op] of calls) {
        const before = [...head.lines];
        try {
          head.setLines(lines.join("\r\n"), op);
        } catch (error: any) {
          expect(error.code).toMatch(/^HEDDLE_(INVALID_ARGUMENT|HEADERS_TOO_LARGE)$/);
          expect(head.lines).toEqual(before);
        }
      }
      const pairs = headerPairs(head.lines);
      for (const [name, value] of pairs) {
        validateHeaderName(name);
        validateHeaderValue(name, value);
      }
      expect(pairs.map((pair) => `${pair.join(": ")}\r\n`).join("").length).toBeLessThanOrEqual(LIMIT);
      expect(head.get("content-length") ?? "0").toMatch(/^\d+$/);
    }));

  test("keep their names, values and order", () => {
    const pair = fc.tuple(
      fc.stringMatching(/^X-[\w!#-]{1,3}$/),
      fc.stringMatching(/^[!-~\xa0-\xff]([ -~]*[!-~\xa0-\xff])?$/),
    );
    check(
      fc.array(pair),
      fc.constantFrom("\n", "\r\n"),
      fc.constantFrom(":", ": ", ":\t "),
      (pairs, end, colon) => {
        const head = new ResponseHead(Infinity);
        head.setLines(pairs.map((parts) => parts.join(colon) + end).join(""), LSI_HEADEROP_ADD);
        expect(headerPairs(head.lines)).toEqual(pairs);
      },
    );
  });
});

describe("module parameters", () => {
  class Fault extends Error {}
  const parse = (text: string) => resolveParams(text, "params", (_, problem) => new Fault(problem));

  test("of any text are parsed, or refused with their line", () =>
    check(
      textOf("key", "a", " ", " ", "\t", "\n", "\r\n", "\r", '"', "'", "`", "#", "=", "\ufeff", "\u2028"),
      (text) => {
        let params: { key: string; val: string }[];
        try {
          params = parse(text);
        } catch (error: any) {
          expect(error).toBeInstanceOf(Fault);
          return void expect(error.message).toMatch(/^line \d+: /);
        }
        for (const { key } of params) expect(key).toMatch(/^[^\s"'`=#][^\s"'`=]*$/);
      },
    ));

  test("come back as they were written", () => {
    const param = fc.record({
      key: fc.stringMatching(/^[a-z][\w.-]{0,8}$/),
      val: textOf("a", " ", "\n", "#", "=", "'", "\t").map((text) => text.replace(/["\r]/g, "")),
    });
    check(fc.array(param), fc.constantFrom("\n", "\r\n", "\n\n  # a 'comment\n"), (params, end) => {
      expect(parse(params.map(({ key, val }) => `  ${key} "${val}" ${end}`).join(""))).toEqual(params);
    });
  });
});

describe("a body's text", () => {
  test("is found by its byte-order mark, whatever the header says", () =>
    check(
      fc.string({ unit: "grapheme" }),
      fc.constantFrom(undefined, "text/plain; charset=latin1"),
      (text, type) => {
        const marked = `\ufeff${text}`;
        for (const bytes of [
          Buffer.from(marked),
          Buffer.from(marked, "utf16le"),
          Buffer.from(marked, "utf16le").swap16(),
        ])
          expect(decodeBody(bytes, type)).toBe(text);
      },
    ));

  test.each([
    ['text/plain; charset="ISO-8859-1"', [0xe9], "é"],
    ["text/plain;charset=windows-1252", [0x80, 0x93, 0xe9], "€“é"],
    ["text/plain; charset=utf-16", [0xe9, 0], "é"],
    ["text/plain; charset=", [0xc3, 0xa9], "é"],
  ])("follows %s", (type, bytes, text) => expect(decodeBody(Buffer.from(bytes), type)).toBe(text));

  test("in an unknown charset is refused by name", () =>
    expect(() => decodeBody(Buffer.from("a"), "text/plain; charset=elvish")).toThrow(/unknown: elvish/));
});
