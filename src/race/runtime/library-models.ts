import crypto from "node:crypto";
import fs from "node:fs";
import { isProxy } from "node:util/types";
import { LSI_DATA_HTTP } from "../../api/constants.js";
import { sync } from "../../notifiers/sync-observer.js";
import { READ, WRITE } from "../shared/access-kind.js";
import { after, each, integer, type Model, type Value } from "./model.js";
import { asBytes, bytesOf, regionOf, touch, touchElement } from "./regions.js";

const reads = (...positions: number[]) =>
  after((_, args, site) => {
    for (const position of positions) touch(regionOf(args[position]), READ, site);
  });

const readsElements = after((_, [value], site) => {
  const region = regionOf(value);
  if (region?.isIndexed) touch(region, READ, site);
});

/** A large document is not worth a second walk. */
const MAX_VALUES_WALKED = 256;

const isPlainData = (value: Value): boolean =>
  typeof value === "object" &&
  value !== null &&
  !isProxy(value) &&
  (Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype) &&
  !("toJSON" in value);

/** It runs no getter. A replacer may leave anything out, so with one only the value itself counts. */
const stringifies = after((_, [root, replacer], site) => {
  const values = [root];
  for (const value of values) {
    const region = regionOf(value);
    if (region?.isIndexed) touch(region, READ, site);
    if (replacer || !isPlainData(value) || (Array.isArray(value) && value.length > MAX_VALUES_WALKED))
      continue;
    for (const key of Object.keys(value)) {
      if (values.length >= MAX_VALUES_WALKED) break;
      values.push(Object.getOwnPropertyDescriptor(value, key)?.value);
    }
  }
});

const assigns = after((_, [target, ...sources], site) => {
  const region = regionOf(target);
  for (const source of sources) {
    const from = regionOf(source);
    if (from?.isIndexed) touch(from, READ, site);
    if (region === undefined || source === undefined || source === null || isProxy(source)) continue;
    for (const key of Object.keys(source)) touchElement(region, key, WRITE, site);
  }
});

const readsList = after((_, [list, total], site) => {
  let left = integer(total, Infinity);
  for (let i = 0; Array.isArray(list) && i < list.length; i++) {
    touch(asBytes(list[i]), READ, site, 0, left);
    left -= list[i]?.byteLength ?? 0;
  }
});

/** As `fs.readSync(fd, buffer, offset or options)`, which gives the count. */
const movesBytes = (kind: number) =>
  after((_, [, buffer, where], site, count) => {
    const offset = integer(typeof where === "object" ? where?.offset : where, 0);
    touch(asBytes(buffer), kind, site, offset, offset + count);
  });

/** Functions of Node that read or write a view that they are handed, by the object that holds them. */
export const LIBRARY_MODELS: [holder: Value, models: Record<string, Model>][] = [
  [Object, { ...each("values entries", readsElements), assign: assigns }],
  [JSON, { stringify: stringifies }],
  [
    Buffer,
    {
      from: readsElements,
      compare: reads(0, 1),
      concat: readsList,
      copyBytesFrom: after((_, [view, offset, length], site) => {
        touch(regionOf(view), READ, site, integer(offset, 0), integer(offset, 0) + integer(length, Infinity));
      }),
    },
  ],
  [TextDecoder.prototype, { decode: after((_, [input], site) => touch(bytesOf(input), READ, site)) }],
  [
    TextEncoder.prototype,
    { encodeInto: after((_, [, view], site, { written }) => touch(regionOf(view), WRITE, site, 0, written)) },
  ],
  [crypto.Hash.prototype, { update: reads(0) }],
  [crypto.Hmac.prototype, { update: reads(0) }],
  [
    crypto,
    {
      timingSafeEqual: reads(0, 1),
      randomFillSync: after((_, [buffer, offset, size], site) => {
        touch(bytesOf(buffer), WRITE, site, integer(offset, 0), integer(offset, 0) + integer(size, Infinity));
      }),
    },
  ],
  [
    fs,
    {
      readSync: movesBytes(WRITE),
      writeSync: movesBytes(READ),
      ...each("writeFileSync appendFileSync", reads(1)),
    },
  ],
];

/** Those that `import * as fs` and the like may reach. */
export const NODE_FUNCTIONS: ReadonlySet<string> = new Set(
  LIBRARY_MODELS.flatMap(([holder, byName]) =>
    holder === fs || holder === crypto ? Object.keys(byName) : [],
  ),
);

/** Data above the request's level carries news from one request to another. */
const dataChannel = (level: unknown): string | undefined =>
  typeof level === "number" && level !== LSI_DATA_HTTP ? `module data ${level}` : undefined;

/** A session's calls are known by name alone. */
export const SESSION_MODELS: Record<string, Model> = {
  append_resp_body: reads(0),
  append_resp_bodyv: readsList,
  read_req_body: after((_, [buffer], site, count) => touch(asBytes(buffer), WRITE, site, 0, count)),
  set_module_data(native, self, args) {
    const channel = dataChannel(args[0]);
    if (channel !== undefined) sync.observer?.releasing(channel);
    return Reflect.apply(native, self, args);
  },
  get_module_data: after((_, [level], __, value) => {
    const channel = dataChannel(level);
    if (channel !== undefined && value !== undefined) sync.observer?.acquired(channel);
  }),
};
