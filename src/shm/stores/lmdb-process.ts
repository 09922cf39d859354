// The entry point of the process that holds a worker's LMDB databases. See LmdbClient.
import { messageOf } from "../../api/errors.js";
import { LmdbDatabase } from "./lmdb-database.js";
import type { Batch, BatchAnswer } from "./lmdb-messages.js";

const databases = new Map<string, LmdbDatabase>();

async function run({ folder, operations }: Batch): Promise<BatchAnswer> {
  let database = databases.get(folder);
  try {
    database ??= await LmdbDatabase.open(folder);
    databases.set(folder, database);
    return database.run(operations);
  } catch (error) {
    // The next batch opens the file anew, as it may have been restored by then.
    databases.delete(folder);
    await database?.close();
    // Writes fail together, but a full disk is no reason for a read between them to fail.
    const isMixed = database !== undefined && operations.some(({ op }) => op !== "get");
    const reads = isMixed ? operations.filter(({ op }) => op === "get") : [];
    const answers = reads.length > 0 ? await run({ folder, operations: reads }) : [];
    const failure = { error: messageOf(error) };
    const outcomes: BatchAnswer = [];
    for (const { op } of operations) {
      if (op !== "get" || !isMixed) outcomes.push(failure);
      else if (answers.length > 0) outcomes.push(answers.shift());
      else break;
    }
    return outcomes;
  }
}

process.title = "heddle stores";
process.on("message", async (batch: Batch) => process.send?.(await run(batch), () => {}));
// A signal to the whole group is for the worker, which needs its stores while it drains.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => {});
process.on("disconnect", () => process.exit());
