import crypto from "node:crypto";
import { isProxy } from "node:util/types";
import { READ, WRITE } from "../shared/access-kind.js";
import { after, each, integer, type Model, type Value } from "./model.js";
import { asBytes, bytesOf, regionOf, touch, touchElement } from "./regions.js";

export const reads = (...positions: number[]) =>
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

export const assigns = after((_, [target, ...sources], site) => {
  const region = regionOf(target);
  for (const source of sources) {
    const from = regionOf(source);
    if (from?.isIndexed) touch(from, READ, site);
    if (region === undefined || source === undefined || source === null || isProxy(source)) continue;
    for (const key of Object.keys(source)) touchElement(region, key, WRITE, site);
  }
});

export const readsList = after((_, [list, total], site) => {
  let left = integer(total, Infinity);
  for (let i = 0; Array.isArray(list) && i < list.length; i++) {
    touch(asBytes(list[i]), READ, site, 0, left);
    left -= list[i]?.byteLength ?? 0;
  }
});

/** Functions of Node that read or write a view that they are handed, by the object that holds them. */
export const LIBRARY_MODELS: [holder: Value, models: Record<string, Model>][] = [
  [Object, each("values entries getOwnPropertyDescriptors", readsElements)],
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
  [crypto.Hash.prototype, { update: reads(0) }],
  [crypto.Hmac.prototype, { update: reads(0) }],
];
