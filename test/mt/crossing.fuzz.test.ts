import fc from "fast-check";
import { expect, test } from "vitest";
import { decodeJobHead, encodePeer } from "../../dist/mt/job-head.js";
import { SLOT_ROOM } from "../../dist/mt/layout.js";
import { emptyRecord, RecordFlag, RecordRing } from "../../dist/mt/records.js";
import { ByteRing } from "../../dist/notifiers/byte-ring.js";
import { RequestHead } from "../../dist/session/request-head.js";
import { handler } from "../e2e/stress.js";
import { seededBytes, sha256 } from "../support/random.js";
import { serve } from "../support/server.js";

const seed = 20_240_607;
/** Any byte but a line feed. */
const field = fc.string({
  unit: fc.integer({ min: 0, max: 255 }).map((code) => String.fromCharCode(code === 10 ? 0 : code)),
});

test("records come out of a ring as they went in, across its end and its counters' overflow", () => {
  const CAPACITY = 1024;
  const fields = fc.record({
    flags: fc.nat(RecordFlag.Skip - 1).map((flags) => flags & ~RecordFlag.Framed),
    slot: fc.integer({ min: -1 }),
    jobId: fc.integer(),
    heldMs: fc.nat(10_000),
    status: fc.nat(599),
    outcome: fc.nat(599),
    head: fc.array(field, { maxLength: 6 }).map((lines) => lines.join("\n")),
  });
  const record = fc.tuple(fields, fc.uint8Array({ maxLength: 400, size: "max" }), fc.nat(7));
  const steps = fc.array(fc.option(record, { freq: 3 }), { maxLength: 60, size: "max" });
  let refusals = 0;
  const property = fc.property(fc.constantFrom(0, 2 ** 31 - 512, -512), steps, (start, steps) => {
    const buffer = ByteRing.allocate(CAPACITY);
    const [writer, reader] = [new RecordRing(new ByteRing(buffer)), new RecordRing(new ByteRing(buffer))];
    writer.ring.reset(start);
    const inRing: object[] = [];
    const read = emptyRecord();
    const readOne = () => {
      const size = reader.read(read);
      const { body, bodyStart, bodyBytes, headBytes, ...rest } = read;
      expect({
        ...rest,
        body: Buffer.from(body.subarray(bodyStart, bodyStart + bodyBytes)).toString("hex"),
      }).toEqual(inRing.shift());
      expect(headBytes).toBe(rest.head.length);
      const left = reader.ring.readable - size;
      reader.release();
      expect(reader.ring.readable).toBe(left);
    };
    for (const step of steps) {
      if (!step) {
        if (inRing.length > 0) readOne();
        continue;
      }
      const [fields, bytes, bodyStart] = step;
      const body = Buffer.concat([Buffer.alloc(bodyStart), bytes]);
      while (!writer.write({ ...fields, body, bodyStart, bodyBytes: bytes.length })) {
        // A record that an empty ring refused would block its thread for good.
        expect(inRing).not.toEqual([]);
        refusals++;
        readOne();
      }
      inRing.push({ ...fields, body: Buffer.from(bytes).toString("hex") });
    }
    while (inRing.length > 0) readOne();
    expect(reader.ring.readable).toBe(0);
  });
  fc.assert(property, { seed, numRuns: 200 });
  expect(refusals).toBeGreaterThan(0);
});

test("a job's head crosses as Latin-1 unchanged", () => {
  const peer = fc.record({
    ip: fc.ipV6(),
    port: fc.nat(65_535),
    secure: fc.boolean(),
    forwardedHost: fc.string({ unit: "binary" }),
  });
  const word = field.map((text) => text.replace(/[\0- \x7f]/g, ""));
  const property = fc.property(
    word,
    fc.array(fc.tuple(fc.stringMatching(/^[a-z-]+$/), word)),
    peer,
    (query, headers, peer) => {
      const request = new RequestHead("GET", `/a%0A/../b%20c?${query}`, "1.1", headers.flat());
      request.uri = "/b c";
      const cross = (text) => Buffer.from(text, "latin1").toString("latin1");
      const {
        method,
        target,
        uri,
        query: crossedQuery,
        headers: lines,
      } = decodeJobHead(cross(request.text), {});
      expect([method, target, uri, crossedQuery, lines]).toEqual([
        "GET",
        request.target,
        request.uri,
        request.query,
        headers.flat(),
      ]);
      expect(JSON.parse(cross(encodePeer(peer)))).toEqual(peer);
    },
  );
  fc.assert(property, { seed, numRuns: 1000 });
});

test("heads and bodies of every size around a slot's reach a real thread whole", async () => {
  const digest = handler(
    `say(createHash("sha256").update(session.get_req_header("x-fill"), "latin1").update(session.read_req_bytes()).digest("hex"));`,
    { top: `import { createHash } from "node:crypto";` },
  );
  const server = await serve({ modules: { digest } });
  // The engine's own fields take up some 200 bytes, so every total near the edge is passed.
  for (let total = SLOT_ROOM - 320; total < SLOT_ROOM + 8; total++) {
    for (const bodySize of [0, 1 + ((total * 7919) % (total - 1))]) {
      const fill = "é".repeat(total - bodySize);
      const body = seededBytes(total, bodySize);
      const { text } = await server.fetch("/", { body, headers: { "x-fill": fill } });
      expect(text, `${total} bytes, ${bodySize} in the body`).toBe(
        sha256(Buffer.concat([Buffer.from(fill, "latin1"), body])),
      );
    }
  }
});
