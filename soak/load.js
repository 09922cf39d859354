// The clients. Each makes its own seeded series of requests, one after another.
import { setTimeout as sleep } from "node:timers/promises";
import { http1Connection, http2Connection } from "./connections.js";
import { perform } from "./perform.js";
import { BRISK, DEATHS, PLANS, SLOW } from "./plans.js";
import { dice } from "./seeded.js";

const BETWEEN_DEATHS_MS = 400;

export class Load {
  counts = { checked: 0, aborted: 0, "failed as planned": 0, slow: 0, refused: 0, bytes: 0 };
  /** An HTTP/2 stream that crosses an old worker's GOAWAY is refused unrun, and its client sends it again. */
  mayRefuse = false;

  constructor(server, seed) {
    this.server = server;
    this.seed = seed;
  }

  /** Keeps every client going until `over` settles, then lets each finish its request and closes its connection. */
  async run(phase, over) {
    const { url, tlsUrl, cert } = this.server;
    const plain = () => http1Connection(url);
    const secure = () => http1Connection(tlsUrl, cert);
    const shared = http2Connection(tlsUrl, cert);
    const clients = [
      ...[plain(), plain(), plain(), secure(), shared, shared, shared].map((connection) => [
        connection,
        BRISK,
      ]),
      ...[plain(), plain(), secure(), shared].map((connection) => [connection, SLOW]),
      ...[plain(), shared].map((connection) => [connection, DEATHS]),
    ];
    let going = true;
    const series = clients.map(async ([connection, kinds], index) => {
      const rolls = dice(`${this.seed}/${phase}/${index}`);
      // Every kind comes once first, so that what the server sets up at first use is there after any phase.
      const first = [...new Set(kinds)];
      while (going || first.length > 0) {
        await this.request(connection, first.pop() ?? rolls.pick(kinds), rolls);
        if (kinds === DEATHS) await sleep(BETWEEN_DEATHS_MS);
      }
    });
    await Promise.all([over.then(() => (going = false)), ...series]);
    for (const [connection] of clients) connection.close();
  }

  async request(connection, kind, rolls, plan = PLANS[kind](rolls)) {
    try {
      const { outcome, bytes } = await perform(connection, plan);
      this.counts[outcome]++;
      this.counts.bytes += bytes;
      if (SLOW.includes(kind)) this.counts.slow++;
    } catch (cause) {
      if (!cause.refused || !this.mayRefuse)
        throw new Error(`${kind} over ${connection.name}, ${plan.path}`, { cause });
      this.counts.refused++;
      await this.request(connection, kind, rolls, plan);
    }
  }
}
