import type { Fleet } from "../admin/fleet.js";
import type { LastWords, WorkerLink } from "../admin/protocol.js";
import type { WorkerProcess } from "./worker-process.js";

/** Makes a worker part of the admin listener's fleet for the rest of its life. */
export function enlist(fleet: Fleet, worker: WorkerProcess): void {
  const waiting = new Map<number, { resolve(answer: never): void; reject(error: Error): void }>();
  let lastId = 0;
  let lastWords: LastWords | undefined;
  const link: WorkerLink = {
    pid: worker.pid as number,
    ask: (question, ...args) =>
      new Promise((resolve, reject) => {
        waiting.set(++lastId, { resolve, reject });
        worker.send({ heddle: "ask", id: lastId, question, args });
      }),
  };
  worker.on("message", (message) => {
    if (message.heddle === "exiting") lastWords = message.lastWords;
    if (message.heddle !== "answer") return;
    waiting.get(message.id)?.resolve(message.answer as never);
    waiting.delete(message.id);
  });
  const member = fleet.add(link);
  void worker.ended.then((how) => {
    fleet.remove(member, lastWords);
    for (const { reject } of waiting.values()) reject(new Error(`The worker ended (${how})`));
  });
}
