// Results.
/** Success, from a callback or a session call. */
export const LSI_OK = 0;
/** Failure. From a request hook it refuses the request, with 403 unless an error status is set. */
export const LSI_ERROR = -1;
/** Refuses the request or connection. */
export const LSI_DENY = -2;
/** Holds the request or connection at this hook until `session.resume()`. */
export const LSI_SUSPEND = -3;

// Pools.
/** As `ts_hdlr_ctx`: run the handler in the pool named "default". */
export const LSI_HDLR_DEFAULT_POOL = "default";

// What `on_write_resp` returns.
export const LSI_RSP_ERROR = -1;
export const LSI_RSP_DONE = 0;
export const LSI_RSP_MORE = 1;

// Hook points of a connection.
export const LSI_HKPT_L4_BEGINSESSION = 0;
export const LSI_HKPT_L4_ENDSESSION = 1;
export const LSI_HKPT_L4_RECVING = 2;
export const LSI_HKPT_L4_SENDING = 3;

// Hook points of a request.
export const LSI_HKPT_HTTP_BEGIN = 4;
export const LSI_HKPT_RECV_REQ_HEADER = 5;
export const LSI_HKPT_URI_MAP = 6;
export const LSI_HKPT_HTTP_AUTH = 7;
export const LSI_HKPT_RECV_REQ_BODY = 8;
export const LSI_HKPT_RCVD_REQ_BODY = 9;
export const LSI_HKPT_RECV_RESP_HEADER = 10;
export const LSI_HKPT_RECV_RESP_BODY = 11;
export const LSI_HKPT_RCVD_RESP_BODY = 12;
export const LSI_HKPT_HANDLER_RESTART = 13;
export const LSI_HKPT_SEND_RESP_HEADER = 14;
export const LSI_HKPT_SEND_RESP_BODY = 15;
export const LSI_HKPT_HTTP_END = 16;

// Hook points of the controller and its worker processes.
export const LSI_HKPT_MAIN_INITED = 17;
export const LSI_HKPT_MAIN_PREFORK = 18;
export const LSI_HKPT_MAIN_POSTFORK = 19;
export const LSI_HKPT_WORKER_INIT = 20;
export const LSI_HKPT_WORKER_ATEXIT = 21;
export const LSI_HKPT_MAIN_ATEXIT = 22;

// Hook priorities: the lower number runs, or sees the data, first.
export const LSI_HOOK_FIRST = -10;
export const LSI_HOOK_EARLY = 0;
export const LSI_HOOK_NORMAL = 10;
export const LSI_HOOK_LATE = 20;
export const LSI_HOOK_LAST = 30;
export const LSI_HOOK_PRIORITY_MAX = 6000;

// A hook's `flag`.
/** The filter changes the data, so a declared Content-Length no longer holds. */
export const LSI_FLAG_TRANSFORM = 1;
/** The response filter needs the body without its Content-Encoding. */
export const LSI_FLAG_DECOMPRESS_REQUIRED = 2;
/** The response filter also sees static files. */
export const LSI_FLAG_PROCESS_STATIC = 4;
/** The hook is on from the start. Without this flag it waits for `enable_hook`. */
export const LSI_FLAG_ENABLED = 8;

// What a filter reports, and is told.
/** In `flag_out`: the filter holds data and must be called again. */
export const LSI_CBFO_BUFFERED = 1;
/** In `flag_in`: pass on whatever is held. */
export const LSI_CBFI_FLUSH = 1;
/** In `flag_in`: no input follows this. */
export const LSI_CBFI_EOF = 2;
/** In `flag_in`: the response is a static file. */
export const LSI_CBFI_STATIC = 4;
/** In `flag_in`, at the end of a response: its handler finished without failing. */
export const LSI_CBFI_RESPSUCC = 8;

// How `set_resp_header` treats an existing header: replace every line (the default), add to its list, add to
// its list unless the value is there, or add a line.
export const LSI_HEADEROP_SET = 0;
export const LSI_HEADEROP_APPEND = 1;
export const LSI_HEADEROP_MERGE = 2;
export const LSI_HEADEROP_ADD = 3;

// `set_uri_qs` takes one action, or-ed with one `LSI_URL_QS_*` and optionally `LSI_URL_ENCODED`.
export const LSI_URL_NOCHANGE = 0;
export const LSI_URL_REWRITE = 1;
export const LSI_URL_REDIRECT_INTERNAL = 2;
export const LSI_URL_REDIRECT_301 = 3;
export const LSI_URL_REDIRECT_302 = 4;
export const LSI_URL_REDIRECT_303 = 5;
export const LSI_URL_REDIRECT_307 = 6;
export const LSI_URL_QS_NOCHANGE = 0;
export const LSI_URL_QS_APPEND = 16;
export const LSI_URL_QS_SET = 32;
export const LSI_URL_QS_DELETE = 48;
export const LSI_URL_ENCODED = 128;

// Levels of module data, which say how long a value lives.
export const LSI_DATA_HTTP = 0;
export const LSI_DATA_FILE = 1;
export const LSI_DATA_IP = 2;
export const LSI_DATA_VHOST = 3;
export const LSI_DATA_L4 = 4;

// Configuration levels. A config key's `level` is any of them or-ed together.
export const LSI_CFG_SERVER = 1;
export const LSI_CFG_LISTENER = 2;
export const LSI_CFG_VHOST = 4;
export const LSI_CFG_CONTEXT = 8;

// Server variables, for `get_req_var_by_id`. The client; its host is its address, as no name is looked up.
export const LSI_VAR_REMOTE_ADDR = 0;
export const LSI_VAR_REMOTE_PORT = 1;
export const LSI_VAR_REMOTE_HOST = 2;

// The request variable REMOTE_USER, which a module sets, and the `Authorization` header's scheme.
export const LSI_VAR_REMOTE_USER = 3;
export const LSI_VAR_AUTH_TYPE = 6;

// As the client sent them: the method, the request line, the path with the query, the path, the query.
export const LSI_VAR_REQ_METHOD = 4;
export const LSI_VAR_REQ_LINE = 15;
export const LSI_VAR_REQ_URI = 11;
export const LSI_VAR_ORG_REQ_URI = 13;
export const LSI_VAR_ORG_QS = 14;

// After rewrites: the path, the query, the part of the path that chose the handler, and the rest.
export const LSI_VAR_CUR_URI = 12;
export const LSI_VAR_QUERY_STRING = 5;
export const LSI_VAR_SCRIPT_NAME = 9;
export const LSI_VAR_PATH_INFO = 7;

// The document root, and where SCRIPT_NAME and PATH_INFO lie under it.
export const LSI_VAR_DOC_ROOT = 16;
export const LSI_VAR_SCRIPTFILENAME = 10;
export const LSI_VAR_PATH_TRANSLATED = 8;

// The requested host, the local address and port, the HTTP version, and "Heddle".
export const LSI_VAR_SERVER_NAME = 17;
export const LSI_VAR_SERVER_ADDR = 18;
export const LSI_VAR_SERVER_PORT = 19;
export const LSI_VAR_SERVER_PROTO = 20;
export const LSI_VAR_SERVER_SOFT = 21;

// Local time as YYYYMMDDhhmmss, its parts, and the weekday from 0 for Sunday.
export const LSI_VAR_TIME = 22;
export const LSI_VAR_TIME_YEAR = 23;
export const LSI_VAR_TIME_MON = 24;
export const LSI_VAR_TIME_DAY = 25;
export const LSI_VAR_TIME_HOUR = 26;
export const LSI_VAR_TIME_MIN = 27;
export const LSI_VAR_TIME_SEC = 28;
export const LSI_VAR_TIME_WDAY = 29;

// "on" or "off", the TLS version and the cipher.
export const LSI_VAR_HTTPS = 30;
export const LSI_VAR_SSL_VERSION = 31;
export const LSI_VAR_SSL_CIPHER = 32;
