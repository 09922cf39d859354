import { defineModule, LSI_HKPT_URI_MAP } from "heddle";

// A suffix in the configuration needs the file to be there. A handler that registers itself does not.
export default defineModule({
  about: "Says hello at any URI that ends in .345",
  serverhook: [
    {
      index: LSI_HKPT_URI_MAP,
      cb({ session }) {
        if (session.get_req_uri().endsWith(".345")) session.register_req_handler();
      },
    },
  ],
  reqhandler: {
    begin_process(session) {
      session.set_resp_header("Content-Type", "text/plain");
      session.append_resp_body("Hello from a handler that chose itself\n");
      session.end_resp();
    },
  },
});
