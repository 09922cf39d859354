import { mkdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { defineModule, LSI_HDLR_DEFAULT_POOL, LSI_VAR_PATH_INFO, type ThreadSession } from "heddle";
import Database from "libsql";

const LONGEST_NOTE = 64 * 1024;

const fileUnder = (root: string): string => join(root, ".heddle", "notes.sqlite");

function prepareStatements(db: Database.Database) {
  return {
    add: db.prepare("INSERT INTO notes (text) VALUES (?)"),
    one: db.prepare("SELECT id, text FROM notes WHERE id = ?"),
    latest: db.prepare("SELECT id, text FROM notes WHERE instr(text, ?) ORDER BY id DESC LIMIT 100"),
  };
}

// Each thread has its own copy of this variable, and so its own connection.
let notes: ReturnType<typeof prepareStatements>;

function sendJson(session: ThreadSession, value: unknown): void {
  session.set_resp_header("Content-Type", "application/json");
  session.append_resp_body(JSON.stringify(value));
}

export default defineModule({
  about: "Keeps notes in SQLite: POST one, GET /<id>, or GET the latest with ?q=text",
  // Once, before any thread connects. In WAL mode readers do not wait for the writer.
  init_pf(api) {
    const file = fileUnder(api.get_server_root());
    mkdirSync(dirname(file), { recursive: true });
    const db = new Database(file);
    db.exec("PRAGMA journal_mode = WAL");
    db.exec("CREATE TABLE IF NOT EXISTS notes (id INTEGER PRIMARY KEY, text TEXT NOT NULL)");
    db.close();
  },
  thread_init(api) {
    // A writer waits up to `timeout` for another, and only its own thread waits with it.
    const db = new Database(fileUnder(api.get_server_root()), { timeout: 10_000 });
    api.register_thread_cleanup(() => db.close());
    notes = prepareStatements(db);
  },
  reqhandler: {
    ts_hdlr_ctx: LSI_HDLR_DEFAULT_POOL,
    begin_process(session) {
      const method = session.get_req_method();
      const id = session.get_req_var_by_id(LSI_VAR_PATH_INFO)?.slice(1);
      if (method === "POST" && !id) {
        // Read first: a statement or a transaction must never wait for a client.
        const text = session.read_req_text(LONGEST_NOTE);
        if (text === "") return 400;
        session.set_status_code(201);
        return sendJson(session, { id: notes.add.run(text).lastInsertRowid, text });
      }
      if (method !== "GET" && method !== "HEAD") {
        session.set_resp_header("Allow", id ? "GET, HEAD" : "GET, HEAD, POST");
        return 405;
      }
      const query = new URLSearchParams(session.get_req_query_string());
      const found = id ? notes.one.all(id)[0] : notes.latest.all(query.get("q") ?? "");
      return found ? sendJson(session, found) : 404;
    },
  },
});
