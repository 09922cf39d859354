// Two tasks of a tinypool pool take the same ticket.
import assert from "node:assert";
import { Tinypool } from "tinypool";

const pool = new Tinypool({
  filename: new URL("ticket.mjs", import.meta.url).href,
  minThreads: 2,
  maxThreads: 2,
});
const task = { next: new Int32Array(new SharedArrayBuffer(4)), isFixed: process.argv[2] === "fixed" };
const tickets = await Promise.all([pool.run(task), pool.run(task)]);
assert.deepEqual(tickets.sort(), [0, 1]);
assert.equal(task.next[0], 2);
await pool.destroy();
