const filename = new URL("./task.js", import.meta.url).href;

/** Returns `run(task)`. Each package loads only in the server that uses it. */
export async function startPool({ pool: kind, threads = 2, concurrentTasksPerWorker = 1, transfer = false }) {
  const options = { filename, minThreads: threads, maxThreads: threads, concurrentTasksPerWorker };
  const pool =
    kind === "tinypool"
      ? new (await import("tinypool")).Tinypool(options)
      : new (await import("piscina")).Piscina({ ...options, recordTiming: false });
  return (task) => {
    if (task.body === undefined) return pool.run(task);
    if (!transfer) return pool.run({ ...task, body: task.body.toString() });
    const body = new Uint8Array(task.body).buffer;
    return pool.run({ ...task, body }, { transferList: [body] });
  };
}
