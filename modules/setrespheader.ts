import { defineModule, LSI_HEADEROP_MERGE, LSI_HKPT_SEND_RESP_HEADER } from "heddle";

export default defineModule({
  about: "Adds headers to every response, static files and error pages included",
  serverhook: [
    {
      index: LSI_HKPT_SEND_RESP_HEADER,
      cb({ session }) {
        session.set_resp_header("X-Content-Type-Options", "nosniff");
        // MERGE adds to the list that the handler may have begun, unless the value is in it already.
        session.set_resp_header("X-Served-By", "heddle", LSI_HEADEROP_MERGE);
      },
    },
  ],
});
