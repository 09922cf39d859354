// Compares Heddle's parser with node:http's. `npm run test:parser` runs this file, for many more seeds than CI does.
import assert from "node:assert/strict";
import { createServer } from "node:http";
import { Duplex } from "node:stream";
import { DIFFERENCES } from "./differences.js";
import { mutate, validPipeline } from "./generate.js";
import { everyByte, parse } from "./parse.js";

/** Node refuses these too, but after its parser, which is all that is asked here. */
const NO_DIFFERENCE = ["GET / HTTP/1.1\r\n\r\n", "GET / HTTP/1.1\r\nHost: a\r\nExpect: more\r\n\r\n"];
const EXAMPLES = [...DIFFERENCES.map(([, , example]) => example), ...NO_DIFFERENCE];
const LISTED = new Set(EXAMPLES.map((example) => parse(example).refusal.why));

let seen = [];
const note = (req) => seen.push({ req });
const server = createServer({ requireHostHeader: false }, note);
server.on("checkContinue", note).on("checkExpectation", note);
server.on("clientError", (_, socket) => socket.destroy());

function bodyOf(req) {
  let body = "";
  for (let piece = req.read(); piece; piece = req.read()) body += piece.toString("latin1");
  return body;
}

/** Node gets one byte at a time, which shows where it takes each request to end. */
export function parseWithNode(bytes) {
  seen = [];
  const socket = new Duplex({ read() {}, write: (_bytes, _encoding, done) => done() });
  server.emit("connection", socket);
  for (let at = 0; at < bytes.length && !socket.destroyed; at++) {
    socket.emit("data", bytes.subarray(at, at + 1));
    if (seen.at(-1)?.req.complete) seen.at(-1).end ??= at + 1;
  }
  const requests = seen.map(({ req, end }) => ({
    method: req.method,
    target: req.url,
    httpVersion: req.httpVersion,
    headers: req.rawHeaders,
    body: end && bodyOf(req),
    trailers: end && req.rawTrailers,
    end,
  }));
  socket.destroy();
  return requests;
}

/** A target in absolute form replaces the Host header, which Node leaves as it is. */
function comparable({ method, target, httpVersion, headers, body, trailers, end }) {
  const isHost = (_, index) => /^host$/i.test(headers[index - (index % 2)]);
  const kept = /^http/i.test(target) ? headers.filter((...line) => !isHost(...line)) : headers;
  return { method, target, httpVersion, headers: kept, body, trailers, end };
}

/** Throws at a disagreement. Returns what Heddle made of the input. */
export function compare(text) {
  // A fault in a line that comes in pieces shows only at the line's end.
  const bytes = Buffer.from(`${text}\n`, "latin1");
  const ours = parse(bytes);
  const expected = JSON.stringify(ours);
  const cuts = everyByte(bytes.length);
  for (const reads of [cuts, ...cuts.map((cut) => [cut])])
    assert.equal(
      JSON.stringify(parse(bytes, reads)),
      expected,
      `Cut at ${reads.length > 1 ? "every byte" : reads}`,
    );

  const theirs = parseWithNode(bytes);
  const whole = ours.requests.filter(({ end }) => end !== undefined);
  assert.deepEqual(whole.map(comparable), theirs.slice(0, whole.length).map(comparable));
  assert.ok(ours.requests.length <= theirs.length, "Heddle found a head that Node did not");
  if (theirs[whole.length]?.end !== undefined) {
    const endsConnection = whole.length > 0 && (whole.at(-1).asks & 1) === 0;
    assert.ok(endsConnection || LISTED.has(ours.refusal?.why), `Unlisted difference: ${ours.refusal?.why}`);
  }
  return ours;
}

function randomOf(seed) {
  let state = Math.imul(seed, 0x9e3779b1) | 1;
  return (below) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return Math.floor(((state >>> 0) / 2 ** 32) * below);
  };
}

/** Checks one valid pipeline and four mutations of it. Returns how many of those Heddle refused. */
export function checkSeed(seed) {
  const random = randomOf(seed);
  const valid = validPipeline(random);
  let text = valid.text;
  try {
    assert.equal(compare(text).requests.filter(({ end }) => end).length, valid.count);
    let refused = 0;
    for (let round = 0; round < 4; round++) {
      text = mutate(valid.text, random);
      if (compare(text).refusal) refused++;
    }
    return refused;
  } catch (cause) {
    throw new Error(`Seed ${seed}, input ${JSON.stringify(text)}: ${cause.message}`, { cause });
  }
}

if (process.argv[1] === import.meta.filename) {
  const [count = 50_000, first = 1] = process.argv.slice(2).map(Number);
  let refused = 0;
  let failures = 0;
  for (let seed = first; seed < first + count && failures < 20; seed++) {
    try {
      refused += checkSeed(seed);
    } catch (error) {
      failures++;
      console.error(error.message);
    }
    // Node lets go of a connection only in a later turn.
    await new Promise(setImmediate);
  }
  console.log(
    `Node ${process.version}: ${count} seeds, ${refused} inputs refused, ${failures} disagreements`,
  );
  process.exitCode = failures === 0 ? 0 : 1;
}
