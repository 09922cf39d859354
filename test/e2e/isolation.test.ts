import { Agent, request } from "node:http";
import { expect, test } from "vitest";
import { seededBytes, seededRandom } from "../support/random.js";
import { serve, threaded } from "../support/server.js";

const REQUESTS = 4000;
const CLIENTS = 24;
const SIZES = [0, 1, 100, 100, 3000, 3000, 16_200, 20_000, 70_000, 300_000];

const echo = threaded(
  `Atomics.add(new Int32Array(session.api.shared_buffer("words", 64)), 0, 1);
  const id = session.get_req_header("x-id");
  session.set_resp_header("X-Id", id + " " + session.get_req_query_string());
  const buf = new Uint8Array([17, 4096, 65536][id % 3] + (session.get_req_content_length() >> 6));
  for (let n; (n = session.read_req_body(buf)) > 0; ) {
    session.append_resp_body(buf.subarray(0, n));
    if (id % 7 === 0) session.flush();
  }
  if (id % 11 === 0) session.sleep(1);`,
  {
    handler:
      'on_clean_up(session) { Atomics.add(new Int32Array(session.api.shared_buffer("words", 64)), 1, 1); }',
  },
);

type Cut = "never" | "mid-upload" | "after sending" | "mid-response";
const CUTS: Cut[] = ["never", "never", "never", "mid-upload", "after sending", "mid-response"];

/** Gives what arrived, whether or not all of it did. */
function exchange(url: string, agent: Agent, id: number, body: Buffer, cut: Cut) {
  return new Promise<{ stamp?: unknown; bytes: Buffer; complete: boolean }>((resolve) => {
    const headers = { "x-id": id, ...(id % 2 ? { "content-length": body.length } : {}) };
    const req = request(`${url}/?${id}`, { method: "POST", agent, headers });
    const pieces: Buffer[] = [];
    let response: import("node:http").IncomingMessage | undefined;
    const settle = () =>
      resolve({
        stamp: response?.headers["x-id"],
        bytes: Buffer.concat(pieces),
        complete: response?.readableEnded ?? false,
      });
    req.on("error", () => {});
    req.on("close", () => response ?? settle());
    req.on("response", (res) => {
      response = res;
      res.on("data", (piece) => {
        pieces.push(piece);
        if (cut === "mid-response") req.destroy();
      });
      res.on("error", () => {}).on("close", settle);
    });
    if (cut === "mid-upload")
      req.write(body.subarray(0, body.length >> 1), () => setImmediate(() => req.destroy()));
    else req.end(body, () => cut === "after sending" && req.destroy());
  });
}

test("nothing of one request shows in another, among thousands that are cut at random", async () => {
  const server = await serve({ threads: 4, modules: { echo }, log: { level: "warn" } });
  const random = seededRandom(1);
  const plans = Array.from({ length: REQUESTS }, (_, id) => ({
    id,
    size: SIZES[random(SIZES.length)],
    cut: CUTS[random(CUTS.length)],
  }));
  const faults: string[] = [];

  const client = async () => {
    const agent = new Agent({ keepAlive: true });
    for (let plan = plans.pop(); plan; plan = plans.pop()) {
      const { id, size, cut } = plan;
      const body = seededBytes(id, size);
      const { stamp, bytes, complete } = await exchange(server.url, agent, id, body, cut);
      if (stamp !== undefined && stamp !== `${id} ${id}`) faults.push(`${id} has the head of ${stamp}`);
      if (!bytes.equals(body.subarray(0, bytes.length))) faults.push(`${id} has foreign bytes`);
      if (cut === "never" && !(complete && stamp && bytes.length === size))
        faults.push(`${id} is incomplete`);
    }
    agent.destroy();
  };
  await Promise.all(Array.from({ length: CLIENTS }, client));

  await server.idle();
  expect(faults).toEqual([]);
  const [runs, cleanUps] = server.words();
  expect(runs).toBeGreaterThan(REQUESTS / 2);
  expect(cleanUps).toBeGreaterThanOrEqual(runs);
  expect([server.pool().deaths, server.logs()]).toEqual([0, []]);
}, 180_000);
