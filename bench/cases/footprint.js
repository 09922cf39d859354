// What a server costs before it has any load.
import { setTimeout as sleep } from "node:timers/promises";
import { cpuMs, memoryMb } from "../proc.js";
import { heddle, heddleWithFile, nodeHttp, start } from "../servers.js";
import { checkAnswer, compare, inTurns, withServers } from "../turns.js";
import { HELLO_LOAD } from "../work.js";

/** V8 compacts each heap a few times after it falls quiet, the last of them after three and a half minutes. */
const SETTLE_MS = 240_000;
const IDLE_MS = 10_000;

export function startTimes(contestants, { rounds }) {
  return inTurns(Object.keys(contestants), rounds * 2, async (name) => {
    const server = await start(contestants[name]);
    await checkAnswer(server, HELLO_LOAD);
    const elapsed = performance.now() - server.startedAt;
    await server.stop();
    return elapsed;
  });
}

export async function startup(options) {
  const contestants = { Heddle: heddleWithFile("hello"), piscina: nodeHttp({ pool: "piscina" }) };
  const times = await startTimes(contestants, options);
  return [compare("Start to first threaded answer", times, "Heddle", "piscina", "ms")];
}

export function idle() {
  return withServers(
    { few: heddle(["hello"]), many: heddle(["hello"], { threads: 32 }) },
    async ({ few, many }) => {
      await checkAnswer(few, HELLO_LOAD);
      await checkAnswer(many, HELLO_LOAD);
      await sleep(SETTLE_MS);
      const before = cpuMs(many.pid);
      await sleep(IDLE_MS);
      return [
        {
          work: "Memory of an idle thread with a TypeScript module",
          unit: "MB",
          own: (memoryMb(many.pid) - memoryMb(few.pid)) / 30,
        },
        { work: "CPU time in 10 idle seconds, 32 threads", unit: "ms", own: cpuMs(many.pid) - before },
      ];
    },
  );
}
