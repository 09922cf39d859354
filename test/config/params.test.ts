import fc from "fast-check";
import { expect, test } from "vitest";
import { configError } from "../../dist/config/config-error.js";
import { resolveParams } from "../../dist/config/params.js";

const parse = (text: string) =>
  resolveParams(text, "params", (path, problem) => configError(undefined, path, problem));
const textOf = (...pieces: string[]) => fc.string({ unit: fc.constantFrom(...pieces) });

test("any value survives being written in quotes", () => {
  const param = fc.record({
    key: fc.stringMatching(/^[a-z_]+$/),
    val: textOf("a", " ", "\n", "#", "=", "'", "é"),
  });
  fc.assert(
    fc.property(fc.array(param), (params) => {
      expect(parse(params.map(({ key, val }) => ` ${key}\t"${val}" `).join("\r\n"))).toEqual(params);
    }),
    { seed: 1 },
  );
});

test("any text gives parameters with clean keys, or an error that names a line", () => {
  fc.assert(
    fc.property(textOf("a", "b ", "\t", "\n", "\r", '"', "'", "`", "#", "=", "\u2028"), (text) => {
      let keys: string[];
      try {
        keys = parse(text).map(({ key }) => key);
      } catch (error) {
        return /^Invalid configuration: params: line \d+: /.test(error.message);
      }
      return keys.every((key) => /^[^\s"'`=]+$/.test(key));
    }),
    { seed: 1, numRuns: 2000 },
  );
});
