import { Transform } from "node:stream";
import { defineModule, LSI_HKPT_L4_SENDING, transformFilter } from "heddle";

// The other half of updatetcpin. transformFilter does the buffering that updatehttpout does by hand.
export default defineModule({
  about: "Encodes all that the server sends as hexadecimal",
  serverhook: [
    {
      index: LSI_HKPT_L4_SENDING,
      cb: transformFilter(
        () => new Transform({ transform: (bytes, _, done) => done(null, bytes.toString("hex")) }),
      ),
    },
  ],
});
