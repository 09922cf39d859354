import { defineModule } from "heddle";

export default defineModule({
  about: "Writes each of its requests to the log",
  reqhandler: {
    begin_process(session) {
      // Text from a request goes in a field, where it cannot be taken for a format.
      session.log.info({ uri: session.get_req_uri(), ip: session.get_client_ip() }, "Request received");
      session.log.debug("It has %d header lines", session.get_req_headers().length);
      session.set_resp_header("Content-Type", "text/plain");
      session.append_resp_bodyv(["Logged your ", session.get_req_method(), " request\n"]);
      session.end_resp();
    },
    on_clean_up(session) {
      session.log.info({ status: session.get_status_code() }, "Request done");
    },
  },
});
