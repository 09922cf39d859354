import { fileURLToPath } from "node:url";
import { defineModule, LSI_OK } from "heddle";

// send_file sends any path that it is given. To let a client choose the file, redirect internally to
// its URI instead: that keeps to docRoot, and answers range and conditional requests too.
const FILE = fileURLToPath(import.meta.url);

export default defineModule({
  about: "Sends its own source, between two lines of text",
  reqhandler: {
    begin_process(session) {
      session.set_resp_header("Content-Type", "text/plain; charset=utf-8");
      session.append_resp_body("--- begin ---\n");
      if (session.send_file(FILE) !== LSI_OK) return 404;
      session.append_resp_body("--- end ---\n");
      session.end_resp();
      return 0;
    },
  },
});
