// Accesses and cycles that the plain forms of the rewrite do not reach.
import crypto from "node:crypto";
import fs from "node:fs";
import { describe, expect, test } from "vitest";
import { SharedOnce } from "../../dist/notifiers/locks/once.js";
import { sync } from "../../dist/notifiers/sync-observer.js";
import { compile, rig } from "./rig.js";

const write = compile("v", "v[0] = 1");
const read = compile("v", "return v[0]");

/** Whether `code` races with an earlier request's access to the first element of `v`. */
async function races(code: string, earlier: typeof write): Promise<boolean> {
  const { detector, buffer, request } = rig();
  const v = new Uint8Array(buffer("v", 8));
  const fd = fs.openSync(import.meta.filename, "r");
  try {
    request(() => earlier(v));
    await request(() => compile("v, fs, crypto, fd, file", code)(v, fs, crypto, fd, import.meta.filename));
  } finally {
    fs.closeSync(fd);
  }
  return detector.reports().length > 0;
}

describe.each([
  [
    "a write",
    read,
    [
      "(0, fs.readSync)(fd, v, 0, 4, 0)",
      "const { readSync: fill } = fs; fill(fd, v, { length: 1, position: 0 })",
      "({ get: fs.readvSync }).get(fd, [v], 0)",
      "return new Promise((done) => fs.read(fd, { buffer: v, position: 0 }, done))",
      "return fs.promises.open(file).then((handle) => handle.read(v).then(() => handle.close()))",
      "[v].forEach((each) => [crypto.randomFillSync][0](each))",
      "return new Promise((done) => crypto.randomFill(v, done))",
      "const { encodeInto } = TextEncoder.prototype; Reflect.apply(encodeInto, new TextEncoder(), ['a', v])",
      "Reflect.set(v, 0, 1)",
      "const put = Reflect.set; put({}, 0, 1, v)",
      "Reflect.defineProperty(v, '0', { value: 1 })",
      "Object.defineProperties(v, { 0: { value: 1 } })",
      "const mix = Object.assign; mix(v, [1])",
      "Reflect.apply(v.fill, v, [1])",
      "const o = { f: () => v }; (o.f?.()).fill(1)",
      "const o = { f: () => v }; o.f?.().fill(1)",
    ],
  ],
  [
    "a read",
    write,
    [
      "const o = { f() { return this.v; }, v }; o.f?.()[0]",
      "const f = (x) => ({ x }); f?.(v,).x[0]",
      "new v.constructor(v)",
      "const Copy = Float64Array; new Copy(v)",
      "class Own extends Uint8Array { constructor(from, _) { super(from); } } new Own(v, 0)",
      "Reflect.construct(v.constructor, [v])",
      "Reflect.get(v, 0)",
      "Object.getOwnPropertyDescriptor(v, 0)",
      "(0, Buffer.from)(v)",
    ],
  ],
])("%s is seen in", (_, earlier, forms) => {
  test.each(forms)("%s", async (code) => expect(await races(code, earlier)).toBe(true));
});

test.each([
  "(0, fs.readSync)(fd, v, 1, 4, 0)",
  "Reflect.set(v, 1, 1); Reflect.get(v, 'length')",
  "const o = {}; o.f?.(v[0])[0]",
  "new (class { constructor(view) { this.view = view; } })(v); new Uint8Array(v.length)",
  "new v.constructor(v.buffer)",
])("the first element is not touched by %s", async (code) => expect(await races(code, write)).toBe(false));

test("an optional call that returns nothing still throws at its index", () => {
  rig();
  expect(compile("f", "return f?.()[0]")(undefined)).toBeUndefined();
  expect(() => compile("f", "return f?.()[0]")(() => {})).toThrow(TypeError);
});

describe("atomics on a buffer that a request makes", () => {
  const touchesOwn = "const own = new Int32Array(new SharedArrayBuffer(4)); Atomics.add(own, 0, 1);";

  test("give no order to another request with its own", () => {
    const { detector, buffer, request } = rig();
    const v = new Int32Array(buffer("v", 4));
    const handler = compile("v", `${touchesOwn} v[0]++; Atomics.add(own, 0, 1);`);
    for (const _ of [1, 2]) request(() => handler(v));
    expect(detector.reports()).toMatchObject([{ kind: "data-race" }]);
  });

  test.each(["own", "structuredClone(own)"])("order whoever uses %s after them", (passed) => {
    const { detector, buffer, request } = rig();
    const v = new Int32Array(buffer("v", 4));
    const flag = request(() => compile("v", `v[0]++; ${touchesOwn} return ${passed};`)(v));
    request(() => compile("v, flag", "Atomics.load(flag, 0); v[0]++")(v, flag));
    expect(detector.reports()).toEqual([]);
  });
});

test("a loop's repeated accesses are checked again after each release", () => {
  const { detector, buffer, probe, newRequest, request } = rig();
  const v = new Int32Array(buffer("v", 8));
  const sweep = compile(
    "v",
    "for (let i = 0; i < 100; i++) v[0] = v[0] + 1; Atomics.store(v, 1, 1); v[0] = 0;",
  );
  probe.run(newRequest(), () => sweep(v));
  request(() => compile("v", "Atomics.load(v, 1); return v[0]")(v));
  expect(detector.reports()).toMatchObject([{ kind: "data-race", offset: 0 }]);
  expect(detector.accessesChecked()).toBe(204);
});

describe("a cycle", () => {
  function holding(kind: "mutex" | "rwlock", name: string, isShared: boolean, body = () => {}) {
    sync.observer!.locked({ kind, name }, isShared, false);
    body();
    sync.observer!.unlocking({ kind, name }, isShared);
  }
  const reading = (name: string, body?: () => void) => holding("rwlock", name, true, body);

  test("through readers is reported once each lock has a writer to hold them up", () => {
    const { detector, request } = rig();
    request(() => reading("a", () => reading("b")));
    request(() => reading("b", () => reading("a")));
    request(() => holding("rwlock", "a", false));
    expect(detector.reports()).toEqual([]);
    request(() => holding("rwlock", "b", false));
    expect(detector.reports()).toMatchObject([{ kind: "lock-order", memory: "a, b" }]);
  });

  test("through a once is reported, unless its caller has been through the once before", () => {
    const { detector, request } = rig();
    const once = new SharedOnce(new SharedArrayBuffer(SharedOnce.BYTES), "init");
    const setUp = () => once.call(() => holding("mutex", "m", false));
    request(() => [setUp(), holding("mutex", "m", false, setUp)]);
    expect(detector.reports()).toEqual([]);
    request(() => holding("mutex", "m", false, setUp));
    expect(detector.reports()).toMatchObject([{ kind: "lock-order", memory: "init, m" }]);
  });
});
