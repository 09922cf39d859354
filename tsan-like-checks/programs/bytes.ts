import { createHash } from "node:crypto";
import { check, type Programs, twice } from "../harness/program.ts";

export default {
  "neighbouring words": {
    verdict: "clean",
    schedule: "any",
    requests: [({ words }) => words[0]++, ({ words }) => words[1]++],
  },
  "eight neighbouring bytes": {
    verdict: "clean",
    schedule: "any",
    requests: [0, 1, 2, 3, 4, 5, 6, 7].map((me) => ({ bytes }) => {
      bytes[me]++;
    }),
  },
  "the first of eight neighbouring bytes, again": {
    verdict: "data-race",
    requests: [0, 1, 2, 3, 4, 5, 6, 7, 0].map((me) => ({ bytes }) => {
      bytes[me]++; // here
    }),
  },
  "a byte inside a word": {
    verdict: "data-race",
    schedule: "any",
    requests: [
      ({ words }) => words[1]++, // here
      ({ bytes }) => bytes[7], // here
    ],
  },
  "unaligned values that touch": {
    verdict: "clean",
    schedule: "any",
    requests: [({ view }) => view.setFloat64(3, 1), ({ buf }) => buf.writeUInt32BE(1, 11)],
  },
  "unaligned values that overlap by a byte": {
    verdict: "data-race",
    schedule: "any",
    requests: [
      ({ view }) => view.setFloat64(3, 1), // here
      ({ buf }) => buf.readUInt32BE(10), // here
    ],
  },
  "the same index of different subarrays": {
    verdict: "clean",
    requests: [({ bytes }) => bytes.subarray(4)[0]++, ({ bytes }) => bytes.subarray(5)[0]++],
  },
  "different indexes of the same byte": {
    verdict: "data-race",
    requests: [
      ({ bytes }) => bytes.subarray(4)[1]++, // here
      ({ bytes }) => new Int8Array(bytes.buffer, 5)[0], // here
    ],
  },
  "the same offset of different buffers": {
    verdict: "clean",
    requests: ["a", "b"].map(
      (name) =>
        ({ buffer }) =>
          new Int32Array(buffer(name, 4))[0]++,
    ),
  },
  "fills that touch": {
    verdict: "clean",
    schedule: "any",
    requests: [({ bytes }) => bytes.fill(1, 0, 101), ({ buf }) => buf.fill("ab", 101)],
  },
  "a set that runs into a copyWithin": {
    verdict: "data-race",
    requests: [
      ({ bytes }) => bytes.set([1, 2, 3], 98), // here
      ({ bytes }) => bytes.copyWithin(200, 100, 110), // here
    ],
  },
  "text written while it is read": {
    verdict: "data-race",
    requests: [
      ({ buf }) => buf.write("héllo"), // here
      ({ buf }) => buf.toString("utf8", 5, 9), // here
    ],
  },
  "a swap by destructuring": {
    verdict: "data-race",
    requests: twice(({ words }) => {
      [words[0], words[1]] = [1, 0]; // here
    }),
  },
  "an iteration that reaches the write": {
    verdict: "data-race",
    requests: [
      ({ words }) => words[40]++, // here
      ({ words }) => Math.max(...words), // here
    ],
  },
  "an iteration that stops short of the write": {
    verdict: "clean",
    requests: [({ words }) => words[2]++, ({ words: [first, second] }) => first + second],
  },
  "many readers": {
    verdict: "clean",
    schedule: "any",
    requests: [({ words }) => words.join(), ({ buf }) => buf.toString(), ({ bytes }) => bytes.slice()],
  },
  "a copy is private": {
    verdict: "clean",
    requests: twice(({ words }) => check(++words.slice()[0] === 1)),
  },
  "a hash of memory that is being written": {
    verdict: "data-race",
    requests: [
      ({ bytes }) => bytes[255]++, // here
      ({ bytes }) => createHash("sha256").update(bytes), // here
    ],
  },
  "a response made of memory that is being written": {
    verdict: "data-race",
    requests: [
      ({ bytes }) => bytes[0]++, // here
      ({ bytes, session }) => session.append_resp_body(bytes), // here
    ],
  },
} satisfies Programs;
