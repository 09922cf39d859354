import * as lsi from "./constants.js";

// The spellings in LiteSpeed's Module Developer's Guide, where they differ from those of its header file.
/** The same as `LSI_OK`. */
export const LSI_RET_OK = lsi.LSI_OK;
/** The same as `LSI_OK`. */
export const LS_OK = lsi.LSI_OK;
/** The same as `LSI_ERROR`. */
export const LSI_RET_ERROR = lsi.LSI_ERROR;

/** The same as `LSI_RSP_DONE`. */
export const LSI_WRITE_RESP_FINISHED = lsi.LSI_RSP_DONE;
/** The same as `LSI_RSP_MORE`. */
export const LSI_WRITE_RESP_CONTINUE = lsi.LSI_RSP_MORE;
/** The same as `LSI_RSP_ERROR`. */
export const LSI_WRITE_RESP_ERROR = lsi.LSI_RSP_ERROR;
/** The same as `LSI_RSP_ERROR`. */
export const LSI_WRITE_RESP_RET_ERROR = lsi.LSI_RSP_ERROR;

/** The same as `LSI_HKPT_RECV_REQ_HEADER`. */
export const LSI_HKPT_RCVD_REQ_HEADER = lsi.LSI_HKPT_RECV_REQ_HEADER;
/** The same as `LSI_HKPT_RECV_RESP_HEADER`. */
export const LSI_HKPT_RCVD_RESP_HEADER = lsi.LSI_HKPT_RECV_RESP_HEADER;
/** The same as `LSI_HKPT_SEND_RESP_BODY`, which sees what `send_file` sends. */
export const LSI_HKPT_SENDFILE_RESP_BODY = lsi.LSI_HKPT_SEND_RESP_BODY;
/** The same as `LSI_HKPT_SEND_RESP_BODY`. */
export const LSI_HKPT_SEND_RESP = lsi.LSI_HKPT_SEND_RESP_BODY;

/** The same as `LSI_FLAG_ENABLED`. */
export const LSI_FLAG_ENABLE = lsi.LSI_FLAG_ENABLED;
/** The same as `LSI_FLAG_TRANSFORM`. */
export const LSI_HOOK_FLAG_TRANSFORM = lsi.LSI_FLAG_TRANSFORM;

/** The same as `LSI_URL_REWRITE`. */
export const LSI_URI_REWRITE = lsi.LSI_URL_REWRITE;

/** A header's name, for `set_resp_header` and its kin. */
export const LSI_RSPHDR_CONTENT_TYPE = "Content-Type";
/** No call takes this: a header is always given by its name. */
export const LSI_RESP_HEADER_UNKNOWN = -1;
/** No call takes this: `table.get` always zeroes a new value. */
export const LSI_SHM_INIT = 1;
/** No call returns this: the result of `table.get` has `created`. */
export const LSI_SHM_CREATED = 2;
/** No field takes this: a module's shape is checked when it loads. */
export const LSI_MODULE_SIGNATURE = 0x4c53494d;
