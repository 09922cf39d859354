import * as lsi from "heddle";

const points = [
  lsi.LSI_HKPT_HTTP_BEGIN,
  lsi.LSI_HKPT_RECV_REQ_HEADER,
  lsi.LSI_HKPT_URI_MAP,
  lsi.LSI_HKPT_SEND_RESP_HEADER,
  lsi.LSI_HKPT_HTTP_END,
];

export default lsi.defineModule({ serverhook: points.map((index) => ({ index, cb() {} })) });
