import { createHash } from "node:crypto";
import { defineModule, LSI_HDLR_DEFAULT_POOL } from "heddle";
import { retainedBytes } from "../retained.js";
import { byteSource } from "../seeded.js";

const queryOf = (session) => Object.fromEntries(new URLSearchParams(session.get_req_query_string()));

const actions = {
  download(session, { seed, size, piece, declare }) {
    const next = byteSource(seed);
    if (declare) session.set_resp_content_length(Number(size));
    for (let left = Number(size); left > 0; left -= piece)
      session.append_resp_body(next(Math.min(piece, left)));
  },
  echo(session, { piece }) {
    const buf = new Uint8Array(Number(piece));
    for (let n = session.read_req_body(buf); n > 0; n = session.read_req_body(buf))
      session.append_resp_body(buf.subarray(0, n));
  },
  digest(session) {
    const hash = createHash("sha1");
    for (const chunk of session.req_body_chunks()) hash.update(chunk);
    session.append_resp_body(hash.digest());
  },
  chatter(session, { lines, size }) {
    const msg = `chatter ${"x".repeat(Number(size))}`;
    for (let i = 0; i < lines; i++) {
      // Not console.log: V8 keeps a thread's last thousand of those for a debugger, which would look like a leak.
      if (i % 2 === 0) session.log.info(msg);
      else process.stdout.write(`${JSON.stringify({ level: "info", msg })}\n`);
    }
  },
  exit: () => process.exit(1),
  exitMidway(session) {
    session.append_resp_body("half");
    session.flush();
    process.exit(1);
  },
  strayThrow: () =>
    new Promise(() =>
      setImmediate(() => {
        throw new Error("a planned death");
      }),
    ),
  stick(session) {
    session.set_timeout(50);
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
  },
  retained(session, { threads }) {
    // The barrier makes each thread of the pool take one of these requests.
    session.api.barrier("retained", Number(threads)).wait();
    // A thread loads the logger for its first line, and source maps for its first stack. That is no leak.
    session.log.info({ err: new Error("none") }, "measuring");
    session.append_resp_body(retainedBytes());
  },
};

export default defineModule({
  reqhandler: {
    ts_hdlr_ctx: LSI_HDLR_DEFAULT_POOL,
    ts_enqueue_req: (session) => queryOf(session).pool,
    begin_process(session) {
      const query = queryOf(session);
      return actions[query.action](session, query);
    },
  },
});
