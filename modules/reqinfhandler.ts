import { createHash, type Hash } from "node:crypto";
import * as lsi from "heddle";

const PREFIX = "/reqinfo";
const VARIABLES = Object.entries(lsi).filter(([name]) => name.startsWith("LSI_VAR_")) as [string, number][];
// One buffer serves all requests, since the loop runs one callback at a time.
const buf = new Uint8Array(65536);

function answer(session: lsi.LoopSession, text: string): void {
  session.set_resp_header("Content-Type", "text/plain; charset=utf-8");
  session.append_resp_body(text);
  session.end_resp();
}

function describe(session: lsi.LoopSession): void {
  const lines = VARIABLES.map(([name, id]) => `${name}=${session.get_req_var_by_id(id) ?? ""}\n`);
  answer(session, `${session.get_req_raw_headers()}\n${lines.join("")}`);
}

function echo(session: lsi.LoopSession): void {
  // Reading stops while the client is behind. on_read_req_body is called again when it has caught up.
  while (session.is_resp_buffer_available()) {
    const count = session.read_req_body(buf);
    if (count <= 0) break;
    session.append_resp_body(buf.subarray(0, count));
  }
  if (session.is_req_body_finished()) session.end_resp();
}

function md5(session: lsi.LoopSession): void {
  const hash = session.get_module_data<Hash>(lsi.LSI_DATA_HTTP) ?? createHash("md5");
  session.set_module_data(lsi.LSI_DATA_HTTP, hash);
  for (let n = session.read_req_body(buf); n > 0; n = session.read_req_body(buf))
    hash.update(buf.subarray(0, n));
  if (session.is_req_body_finished()) answer(session, `${hash.digest("hex")}\n`);
}

async function upload(session: lsi.LoopSession): Promise<void> {
  // Each file lies at its `path` until the request ends. Rename it to keep it.
  const { files } = await session.parse_req_args({ max_files: 10 });
  const lines = files.map(({ filename, size }) => `${filename}: ${size} bytes\n`);
  answer(session, lines.join("") || "No files: send a multipart form, as with curl -F file=@name\n");
}

function proceed(session: lsi.LoopSession): void | Promise<void> {
  const action = session.get_req_var_by_id(lsi.LSI_VAR_PATH_INFO);
  if (action === "/echo") return echo(session);
  if (action === "/md5") return md5(session);
  return action === "/upload" ? upload(session) : describe(session);
}

export default lsi.defineModule({
  about: "Describes a request at /reqinfo, and takes a body at /reqinfo/echo, /md5 and /upload",
  serverhook: [
    {
      index: lsi.LSI_HKPT_URI_MAP,
      cb({ session }) {
        if (`${session.get_req_uri()}/`.startsWith(`${PREFIX}/`)) session.register_req_handler(PREFIX.length);
      },
    },
  ],
  reqhandler: {
    begin_process(session) {
      session.set_resp_header("Content-Type", "application/octet-stream");
      return proceed(session);
    },
    on_read_req_body: proceed,
  },
});
