import { inspect } from "node:util";
import { expect, test } from "vitest";
import { unmarked } from "../../dist/race/instrument/markers.js";
import { instrumented, rig } from "./rig.js";

// Each snippet runs as written and instrumented, with `a` an array, a private view and a checked view.
// `t(label, value)` notes when it is evaluated.
const SNIPPETS = [
  "return t('o', a)[t('k', 1)]",
  "return t('o', a)[t('k', 1)] = t('v', 7)",
  "return t('o', a)[t('k', 1)] += t('v', a[1] = 50)",
  "return [t('o', a)[t('k', 1)]++, --a[2], a[3] **= 2, a[0] >>>= 1]",
  "return [a[0] ||= t('no', 9), a[1] &&= t('yes', 9), a[2] ??= t('no', 9), a[99] ??= 4]",
  "return a[a[0]] = a[a[1]] = a[a[2]] + a[0]",
  "let b = a; b[(b = [0, 0], 1)] = 9; return b",
  "let i = 0; a[i++] = a[i++] + a[i++]; return i",
  "return [(a)[0], (0, a)[1], a[0, 2], ((a[1])) = 5, (a[2])++]",
  "return [a['1'], a[1n], a[-1], a[1.5], a['length'], a['-0'], a[NaN], a[`${2}`]]",
  "const key = { toString: () => t('key', '1') }; a[key] = 3; a[key] += 1; a[key]++; return a[key]",
  "a[0] = { valueOf: () => t('valueOf', 4) }; return +a[0]",
  "return null[t('k', 0)]",
  "undefined[t('k', 0)] = t('v', 1)",
  "[a[0], a[1]] = [a[1], a[0]]",
  "[t('o', a)[t('k', 0)] = t('d', 8), , ...t('r', {})[1]] = t('v', [undefined, 2, 3])",
  "({ x: a[0], y: a[1] = 6, [a[2]]: a[3], ...t('r', {})[0] } = { x: 5, 3: 7 })",
  "const { 0: x, [t('k', 1)]: y, length, ...rest } = a; return [x, y, length, rest]",
  "let x; return ({ 1: x } = a) === a && x",
  "const { 0: x } = null",
  "const [x, , y, ...rest] = a; return [x, y, rest, [...a], Math.max(...a), { ...a }]",
  "const f = ([x, y], { v: [z] }) => x + y + z; return f(a, { v: a })",
  "for (a[0] of [7, 8]) t('loop', a[0]); for (a[1] in { 5: 0 }) t('in', a[1])",
  "for (const key in a) t(key, a[key]); for (const [i, x] of a.entries()) t(i, x)",
  "const it = a.values(); return [it.next(), String(it), it[Symbol.iterator]() === it, [...it], Object.keys(it)]",
  "return [a.values === a[Symbol.iterator], a.values.name]",
  "const o = { f() { return this === o } }; const k = 'f'; return [o[k](), (o[k])(), (0, o[k])(), o[k]``, o?.[k](), o[k]?.(), (o?.[k])()]",
  "const o = { fill() { return this === o }, add() { return this === o } }; return [o.fill(), o.add(), o.map?.()]",
  "const o = { get fill() { t('getter', a[0]); return () => 1 } }; return o.fill(t('argument', 0))",
  "const o = { get append_resp_body() { return t('getter', function () { return this === o }) } }; return o.append_resp_body(a)",
  "const o = { get 0() { a[1] = 30; return 1 }, set 0(v) { t('set', v) } }; return o[0] += a[2]",
  "const o = new Proxy({}, new Proxy({}, { get: (_, trap) => (t(trap), trap === 'get' ? () => () => 0 : undefined) })); o[0]; o[1] = 2; o.update(); o.slice(); o.add(); o[2](); ({ 0: a[0] } = o)",
  "const o = { v: a }, n = null; return [o?.v[1], n?.v[t('no', 1)], n?.v[0].x.y, a?.[1], n?.[t('no', 0)], o.w?.[0][1]]",
  "const o = { m: [a] }, n = undefined; return [o?.m[0][1], n?.m[0][1], o?.m[0].at(1), n?.m[0].at(t('no', 0)), o?.m?.[0][2]]",
  "const o = {}; return o?.missing[t('k', 0)]",
  "const o = { m: [] }; return o?.m[0].fill(t('no', 0))",
  "const o = { v: a }; return o?.v /* a */ // b\n [1] + o?.v\n.at(2)",
  "const o = { f() { return this === o && a } }; return [o.f?.()[1], o.g?.()[1], o?.f()[1], o?.f().at(0)]",
  "const o = { v: { 0: 1 } }, n = null; return [delete o?.v[0], delete n?.v[0], delete o['v'], o]",
  "const n = null; return (n?.v)[0]",
  "const n = null, o = { f: (x) => [x] }; return o?.f(n?.v[0])[0]",
  "return [typeof a[0], void a[0], -a[1], !a[2], delete a[50]]",
  "const c = [class { x = a[0] }, { C: Map }]; return [new c[0]().x, new c[0], new c[1].C(), new (c[0])().x]",
  "const c = [class {}]; class D extends c[0] { static [a[0]] = a[1]; #p = a; q() { return this.#p[2] } } return [D[1], new D().q()]",
  "class B { 0() { return 5 } fill() { return this } } class D extends B { f() { super[1] = 2; return [super[0](), super.fill() === this, this[1]] } } return new D().f()",
  "const o = []; o[0] = function () {}; o[1] = () => {}; o[2] = class {}; return o.map((f) => f.name)",
  "function* g() { a[yield 1] = yield 2; return a[yield* [3]] } const i = g(); return [i.next(), i.next(0), a[1] = 1, i.next(44), i.next()]",
  "return (async () => { a[await 0] += await t('v', 5); return await a[0] })()",
  "let x = 1\na[0] = 2\nx++\na[1]++\na.fill(x, 3)\nreturn[x][0]",
  "const f = (i) => a[i], g = (i = a[0]) => ({ v: a[i] }); return [f(1), g(), `${a[0]}`]",
  "Object.freeze([1])[0] = 2; 'text'[0] = 1; return 'text'[1]",
  "'use strict'; Object.freeze([1])[0] = 2",
  "function f(x) { arguments[0] = 9; return [x, this === globalThis] } return f(1)",
  "with ({ values() { return this.n }, n: 3, a }) return [values(), a[0]]",
  "var local = 2; return eval('a[local]') + a[eval('local')]",
  "label: for (var i = a[0 in a] ? 0 : 1; i < 2; i++) switch (a[i]) { case a[1]: break label } return i",
  "const Atomics = { add: () => 'mine' }; const { add } = Atomics; return [Atomics.add(), add(), { Atomics }.Atomics === Atomics]",
  "return [typeof Atomics, Atomics === globalThis.Atomics, String(Atomics), Atomics.isLockFree(4), Object.keys(Atomics)]",
  "const { add, load } = Atomics, A = Atomics; return [add(a, 0, 2), load(a, 0), A.sub(a, 1, 1), A['or'](a, 2, 8), add.name]",
  "return [Atomics.store(a, '1', { valueOf: () => t('valueOf', 3.9) }), Atomics.compareExchange(a, 1, 3, 4)]",
  "return Atomics.load(a, 99)",
  "return [a.fill(3, 1, 2) === a, a.reverse() === a, a.sort((x, y) => y - x) === a, a.slice(1), a.with(0, 1)]",
  "return a.map(function (x, i, all) { return t(i, all === a && this.n + x) }, { n: 1 })",
  "return [a.reduce((x, y) => x + y), a.reduceRight((x, y) => x + y, ''), a.includes(2), a.lastIndexOf(9), a.at(-1)]",
  "return a.fill(1, { valueOf: () => t('start', 2) })",
  "return a.map(5)",
  "return [Array.prototype.slice.call(a, 1), a.fill.apply(a, [4, 2]), a.at.bind(a, 1)(), Math.max.apply(null, a)]",
  "const k = 'fill'; return [a[k](2) === a, a['no' + k]?.(), a.toJSON?.()]",
  "class V extends Int32Array { fill() { return 'mine' } get length() { return t('length', 1) } } const v = new V(a.buffer ?? 4); return [v.fill(), v[0]]",
  "return [new Float64Array(a), Array.from(a), Buffer.from(a), Object.values(a), JSON.stringify(a), new Set(a)]",
  "return [`${a} ${0, a[1]} ${{ toString: () => t('text', 'x') }}`, 8/a[1], /2/[Symbol.replace]('2', a[0]), 6*a[0]]",
  "return JSON.stringify({ get x() { return t('getter', a) }, p: new Proxy({}, { ownKeys: () => t('keys', []) }) })",
  "return [Object.assign(a, null, { get 1() { return t('getter', 9) } }) === a, Reflect.set(a, 0, 7), Reflect.get(a, 0)]",
  "return [(v) => v[0] = v?.w.at(1), class { [a[0]]() { return { Atomics } } }, Math.max].map(String)",
  "return process.getBuiltinModule('node:vm').runInNewContext(`(${(v) => v[1]++})([1, 2])`)",
];

async function outcome(body: string, a: ArrayLike<number>) {
  const trace: unknown[] = [];
  const t = (label: unknown, value: unknown) => {
    trace.push(label);
    return value;
  };
  let result: string;
  try {
    result = inspect(await new Function("a", "t", body)(a, t), { depth: 5 });
  } catch (error) {
    // V8 quotes the source in some messages.
    result = `${(error as Error).name} ${/^Cannot (read|set|assign).*/.exec((error as Error).message)?.[0]}`;
  }
  return { result, trace, a: inspect(a) };
}

test.each(SNIPPETS)("%s", async (snippet) => {
  const { buffer } = rig();
  const filled = (view: Int32Array) => Object.assign(view, [1, 2, 3, 4]);
  const subjects = [
    () => [1, 2, 3, 4],
    () => filled(new Int32Array(4)),
    () => filled(new Int32Array(buffer("a", 16))),
  ];
  const rewritten = instrumented(snippet);
  expect(rewritten.split("\n")).toHaveLength(snippet.split("\n").length);
  expect(unmarked(rewritten)).toBe(snippet);
  for (const subject of subjects) {
    const expected = await outcome(snippet, subject());
    expect(expected.result).not.toMatch(/^(Syntax|Reference)Error/);
    expect(await outcome(rewritten, subject())).toEqual(expected);
  }
});
