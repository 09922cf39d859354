import * as lsi from "heddle";

// An upload and the requests that ask about it may reach different workers, so set `sharedMemory: "server"`.
//   curl --limit-rate 1M -T big.iso 'localhost:8088/uploadprogress/upload?X-Progress-ID=a1' &
//   curl 'localhost:8088/uploadprogress?X-Progress-ID=a1'
// Whoever knows an id can read its progress, so clients should pick random ones.

/** An upload is forgotten after this long without news, so a crashed worker's go too. */
const KEEP_MS = 60_000;

interface Progress {
  state: "uploading" | "done" | "error";
  received: number;
  /** Null for a chunked upload. */
  size: number | null;
}

let uploads: lsi.ShmTable;

const parse = (bytes: Uint8Array): [at: number, Progress] => JSON.parse(new TextDecoder().decode(bytes));

function idOf(session: lsi.LoopSession): string | undefined {
  const id = new URLSearchParams(session.get_req_query_string()).get("X-Progress-ID") ?? "";
  return /^[\w-]{1,64}$/.test(id) ? id : undefined;
}

function update(session: lsi.LoopSession, change: (progress: Progress) => void): void {
  const upload = session.get_module_data<{ id: string; progress: Progress }>(lsi.LSI_DATA_HTTP);
  if (upload?.progress.state !== "uploading") return;
  change(upload.progress);
  // One call is one atomic step, so readers need no lock. With the pool full, the upload goes on unreported.
  uploads.set(upload.id, JSON.stringify([Date.now(), upload.progress]));
}

export default lsi.defineModule({
  about: "Reports how far an upload to any handler has come: add ?X-Progress-ID=<id> to both requests",
  init_pf(api) {
    uploads = api.shm_htable_init(api.shm_pool_init("uploadprogress", 2 ** 20), "uploads");
    api.set_timer(KEEP_MS, true, () => {
      for (const [id, value] of uploads.entries())
        if (Date.now() - parse(value)[0] > KEEP_MS) uploads.delete(id);
    });
  },
  serverhook: [
    {
      index: lsi.LSI_HKPT_HTTP_AUTH,
      cb({ session }) {
        const id = idOf(session);
        if (!id || !["POST", "PUT"].includes(session.get_req_method())) return;
        const length = session.get_req_header("Content-Length");
        const progress: Progress = { state: "uploading", received: 0, size: length ? Number(length) : null };
        session.set_module_data(lsi.LSI_DATA_HTTP, { id, progress });
        update(session, () => {});
        session.enable_hook(true, [lsi.LSI_HKPT_RECV_REQ_BODY, lsi.LSI_HKPT_HTTP_END]);
      },
    },
    {
      index: lsi.LSI_HKPT_RECV_REQ_BODY,
      flag: 0,
      cb(param) {
        const count = param.stream_read_next(param.ptr1);
        update(param.session, (progress) => {
          progress.received += Math.max(count, 0);
          if (count === 0 && param.flag_in & lsi.LSI_CBFI_EOF) progress.state = "done";
        });
        return count;
      },
    },
    {
      index: lsi.LSI_HKPT_HTTP_END,
      flag: 0,
      cb: ({ session }) =>
        update(session, (progress) => {
          progress.state = progress.received === progress.size ? "done" : "error";
        }),
    },
  ],
  reqhandler: {
    begin_process(session) {
      const id = idOf(session);
      const found = id && uploads.read(id);
      if (!found) return id ? 404 : 400;
      session.set_resp_header("Content-Type", "application/json");
      session.set_resp_header("Cache-Control", "no-store");
      session.append_resp_body(`${JSON.stringify(parse(found)[1])}\n`);
      session.end_resp();
      return 0;
    },
  },
});
