import { Transform } from "node:stream";
import { defineModule, LSI_HKPT_RECV_REQ_BODY, LSI_HKPT_SEND_RESP_BODY, transformFilter } from "heddle";
import { masked, REQUEST_MASK, RESPONSE_MASK } from "../seeded.js";

const masking = (mask) =>
  transformFilter(() => new Transform({ transform: (bytes, _, done) => done(null, masked(bytes, mask)) }));

export default defineModule({
  serverhook: [
    { index: LSI_HKPT_RECV_REQ_BODY, cb: masking(REQUEST_MASK) },
    { index: LSI_HKPT_SEND_RESP_BODY, cb: masking(RESPONSE_MASK) },
  ],
});
