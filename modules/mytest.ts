import { defineModule, LSI_HKPT_URI_MAP, LSI_HOOK_FIRST } from "heddle";

const PREFIX = "/mytest";

export default defineModule({
  about: "Claims /mytest and all below it, ahead of other modules",
  serverhook: [
    {
      index: LSI_HKPT_URI_MAP,
      priority: LSI_HOOK_FIRST, // the first module to register gets the request
      cb({ session }) {
        // The length says where SCRIPT_NAME ends and PATH_INFO begins.
        if (`${session.get_req_uri()}/`.startsWith(`${PREFIX}/`)) session.register_req_handler(PREFIX.length);
      },
    },
  ],
  reqhandler: {
    begin_process(session) {
      session.set_resp_header("Content-Type", "text/plain");
      session.append_resp_body("MyTest!");
      session.end_resp();
    },
  },
});
