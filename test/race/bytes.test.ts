import { createRequire } from "node:module";
import { expect, test } from "vitest";
import { WRITE } from "../../dist/race/shared/access-kind.js";
import { compile, rig } from "./rig.js";

// Every view shows bytes 8 to 24 of one buffer, where byte 8 + n holds n: `u` by bytes, `w` by 32-bit words,
// `b` as a Buffer and `d` as a DataView. The picture has r, w or x (both) for each byte that is touched.
const CASES: [code: string, picture: string][] = [
  ["u[3]", "...r"],
  ["w[1]", "....rrrr"],
  ["w['1'] + w[2n]", "....rrrrrrrr"],
  ["w[4] + w[-1] + w[0.5] + w['01'] + w.length + d[0]", ""],
  ["w[1] = 0", "....wwww"],
  ["u[0] += u[2]", "x.r"],
  ["u[1]++", ".w"],
  ["u[0] ||= 1; u[1] ||= 1", "xr"],
  ["[u[0], u[2]] = [u[4], 0]", "w.w.r"],
  ["({ a: u[0], b: u[1] = u[3], [u[5]]: u[6] } = {})", "ww.r.rw"],
  ["for (u[2] of [1]); for (u[3] in [1]);", "..ww"],
  ["const { 2: x, [4]: y } = u", "..r.r"],
  ["let x; ({ 1: x } = w)", "....rrrr"],
  ["const [x, y] = u", "rr"],
  ["(({ v: [x] }) => x)({ v: w })", "rrrr"],
  ["for (const x of u) if (x === 2) break", "rrr"],
  ["w.entries().next()", "rrrr"],
  ["[...u.subarray(1, 3)]", ".rr"],
  ["[...u.keys()]; u.subarray(2); b.slice(1); new Int8Array(u.buffer)", ""],
  ["({ ...u.subarray(2, 4) })", "..rr"],
  ["u?.[1]; ({ u })?.u[3]; ({ u })?.u.at(5)", ".r.r.r"],
  ["w.at(-1); u.at(99)", "............rrrr"],
  ["w.fill(0, 1, -2)", "....wwww"],
  ["u['fill'](0, 2, 3)", "..w"],
  ["u.fill?.(0, 15)", "...............w"],
  ["u.set([1, 2], 3)", "...ww"],
  ["u.set(u.subarray(0, 2), 4)", "rr..ww"],
  ["new Uint8Array(4).set(u.subarray(1, 3))", ".rr"],
  ["try { u.set([1, 2], 15) } catch {}", ""],
  ["u.copyWithin(14, 0)", "rr............ww"],
  ["u.slice(1, 3); u.buffer.slice(12, 13)", ".rr.r"],
  ["u.indexOf(3, 1)", ".rrr"],
  ["u.includes(2)", "rrr"],
  ["u.includes(99, -2)", "..............rr"],
  ["u.lastIndexOf(2, 4)", "..rrr"],
  ["u.find((x) => x === 1); u.findLast((x) => x === 14)", "rr............rr"],
  ["u.subarray(0, 3).reduce((x, y) => x + y)", "rrr"],
  ["u.subarray(1, 3).join()", ".rr"],
  ["u.subarray(0, 3).with(1, 0)", "r.r"],
  ["u.subarray(0, 2).sort(); u.subarray(3, 5).reverse()", "ww.ww"],
  ["d.getUint16(1); d.setFloat64(7, 0)", ".rr....wwwwwwww"],
  ["d.getBigInt64(8); d.setInt8(0, 1)", "w.......rrrrrrrr"],
  ["b.readUInt32LE(); b.writeUint16BE(1, 5)", "rrrr.ww"],
  ["b.readIntBE(1, 3); b.writeUIntLE(1, 5, 5)", ".rrr.wwwww"],
  ["b.readFloatLE(0); b.writeDoubleBE(1, 8)", "rrrr....wwwwwwww"],
  ["b.write('é', 2); b.write('ff', 'hex')", "w.ww"],
  ["b.toString('hex', 1, 3); b.latin1Slice(4, 5)", ".rr.r"],
  ["b.fill('a', 1, 3); b.fill('ff', 14, 'hex')", ".ww...........ww"],
  ["Buffer.alloc(9).fill(w, 1, 4); b.fill(u.subarray(5, 7), 12)", "rrr..rr.....wwww"],
  ["b.copy(b, 4, 0, 2)", "rr..ww"],
  ["Buffer.from('abc').copy(u, 1)", ".www"],
  ["b.indexOf(Buffer.from([2, 3]), 1)", ".rrr"],
  ["b.includes(1)", "rr"],
  ["b.lastIndexOf(13)", ".............rrr"],
  ["b.compare(b, 0, 1, 3, 5)", "r..rr"],
  ["Buffer.alloc(2).equals(b.subarray(1, 3))", ".rr"],
  ["b.subarray(0, 4).swap16()", "wwww"],
  ["Buffer.from(u.subarray(0, 2)); Buffer.from(u.buffer)", "rr"],
  ["Buffer.concat([u.subarray(0, 1), u.subarray(2)], 3)", "r.rr"],
  [
    "new Float32Array(u.subarray(1, 2)); Array.from(u.subarray(3, 4)); Int8Array.from(u.subarray(5, 6))",
    ".r.r.r",
  ],
  ["Uint8Array.prototype.fill.call(u, 0, 0, 1); Array.prototype.slice.apply(u, [2, 3])", "w.r"],
  ["String.fromCharCode.apply(null, u.subarray(0, 2))", "rr"],
  ["d.getInt8.bind(d)(2)", "..r"],
  ["new TextDecoder().decode(u.subarray(0, 2)); new TextEncoder().encodeInto('a', u.subarray(3))", "rr.w"],
  ["require('node:crypto').createHash('sha1').update(w.subarray(1, 2))", "....rrrr"],
  ["const { randomFillSync } = require('node:crypto'); randomFillSync(u, 1, 2)", ".ww"],
  [
    "({ append_resp_body() {} }).append_resp_body(u.subarray(0, 1)); ({ read_req_body: () => 2 }).read_req_body(u.subarray(2))",
    "r.ww",
  ],
  ["`${u.subarray(0, 2)} ${d}`; ((_, x) => x)`${u}`", "rr"],
  [
    "JSON.stringify({ list: [u.subarray(0, 1)], b: b.subarray(2, 3), hidden: { u, toJSON: () => 0 } })",
    "r.r",
  ],
  ["JSON.stringify({ u }, ['other'])", ""],
  ["Object.assign(u, [1], { 2: 0 }); Object.assign({}, u.subarray(4, 5))", "w.w.r"],
  ["({ update() {}, set() {} }).update(u)", ""],
  ["Atomics.load(u, 1); Atomics.store(w, 1, 0); Atomics.notify(w, 2)", ".r..wwww"],
  ["Atomics.compareExchange(u, 0, 256, 1); Atomics.compareExchange(u, 1, 0, 1)", "wr"],
  ["const { add } = Atomics, cas = globalThis.Atomics.exchange; add(u, 0, 1); cas(u, 2, 1)", "w.w"],
  ["Atomics.wait(w, 0, 1, 0)", "rrrr"],
];

test.each(CASES)("%s", (code, picture) => {
  const { checker, buffer, request } = rig();
  const memory = buffer("bytes", 32);
  const u = Object.assign(new Uint8Array(memory, 8, 16), [...Array(16).keys()]);
  const touched = Array(32).fill(0);
  checker.access = (_, offset, size, kind) => {
    for (let byte = offset; byte < offset + size; byte++) touched[byte] |= kind & WRITE ? 2 : 1;
  };

  const views = [u, new Int32Array(memory, 8, 4), Buffer.from(memory, 8, 16), new DataView(memory, 8, 16)];
  request(() => compile("u, w, b, d, require", code)(...views, createRequire(import.meta.url)));

  expect(touched.map((bits) => ".rwx"[bits]).join("")).toBe(`........${picture}`.padEnd(32, "."));
});
