import { expect, test } from "vitest";
import * as lsi from "../../dist/index.js";
import { ResponseHead } from "../../dist/session/response-head.js";

test("a head with many headers finds each by name, and is refused at exactly its limit", () => {
  const head = new ResponseHead(2000);
  for (let i = 100; i < 200; i++) head.set(`H${i}`, "a");
  head.set("h150", "bb");
  head.set("H199", "c", lsi.LSI_HEADEROP_APPEND);
  head.remove("h100");
  head.lines.push("Late", "d");
  head.set("LATE", "eee");
  head.set("H101", "f", lsi.LSI_HEADEROP_ADD);
  expect(["h150", "h199", "h100", "late", "h101"].map((name) => head.get(name))).toEqual([
    "bb",
    "a,c",
    undefined,
    "eee",
    "a, f",
  ]);
  const room = 2000 - head.lines.join("").length - head.lines.length * 2 - "Z: \r\n".length;
  expect(() => head.set("Z", "z".repeat(room + 1))).toThrow("past limits.maxHeaderSize");
  head.set("Z", "z".repeat(room));
});
