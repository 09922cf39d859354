import { defineModule } from "heddle";

export default defineModule({
  about: "Says hello from the event loop",
  reqhandler: {
    begin_process(session) {
      session.set_resp_header("Content-Type", "text/plain");
      session.append_resp_body("Hello, world\n");
      session.end_resp(); // on the loop, a response stays open until this call
    },
  },
});
