import { join } from "node:path";
import { invalidArgument } from "../api/arguments.js";
import * as lsi from "../api/constants.js";
import { hostName, type Peer, type Place, type RequestHead } from "./request-head.js";
import { normalizeUri, queryOf } from "./uri.js";

export interface VariableSource {
  request: RequestHead;
  peer: Peer;
  place: Place;
  env(name: string): string | undefined;
}

/** Where a URI lies under a document root. */
export function filePathOf(place: Place, uri: string): string | undefined {
  const clean = normalizeUri(uri);
  return place.docRoot === undefined || clean === undefined ? undefined : join(place.docRoot, clean);
}

function scriptName({ request, place }: VariableSource): string {
  if (request.scriptLength !== undefined) return request.uri.slice(0, request.scriptLength);
  return place.contextUri === "/" ? "" : (place.contextUri ?? request.uri);
}

const pathInfo = (source: VariableSource): string | undefined =>
  source.request.uri.slice(scriptName(source).length) || undefined;

const twoDigits = (n: number): string => `${n}`.padStart(2, "0");

/** Local time as YYYYMMDDhhmmss. */
function timeStamp(): string {
  const now = new Date();
  const rest = [now.getMonth() + 1, now.getDate(), now.getHours(), now.getMinutes(), now.getSeconds()];
  return now.getFullYear() + rest.map(twoDigits).join("");
}

const VARIABLES: Record<number, ((source: VariableSource) => string | undefined) | undefined> = {
  [lsi.LSI_VAR_REMOTE_ADDR]: ({ peer }) => peer.ip,
  [lsi.LSI_VAR_REMOTE_HOST]: ({ peer }) => peer.ip,
  [lsi.LSI_VAR_REMOTE_PORT]: ({ peer }) => `${peer.port}`,
  // Only a module that has checked the credentials can say who the user is.
  [lsi.LSI_VAR_REMOTE_USER]: ({ env }) => env("REMOTE_USER"),
  [lsi.LSI_VAR_AUTH_TYPE]: ({ request }) => /^(\S+) /.exec(request.header("authorization") ?? "")?.[1],
  [lsi.LSI_VAR_REQ_METHOD]: ({ request }) => request.method,
  [lsi.LSI_VAR_QUERY_STRING]: ({ request }) => request.query ?? "",
  [lsi.LSI_VAR_SCRIPT_NAME]: scriptName,
  [lsi.LSI_VAR_SCRIPTFILENAME]: (source) => filePathOf(source.place, scriptName(source) || "/"),
  [lsi.LSI_VAR_PATH_INFO]: pathInfo,
  [lsi.LSI_VAR_PATH_TRANSLATED]: (source) => filePathOf(source.place, pathInfo(source) ?? ""),
  [lsi.LSI_VAR_REQ_URI]: ({ request }) => request.target,
  [lsi.LSI_VAR_CUR_URI]: ({ request }) => request.uri,
  [lsi.LSI_VAR_ORG_REQ_URI]: ({ request }) => request.originalPath,
  [lsi.LSI_VAR_ORG_QS]: ({ request }) => queryOf(request.target) ?? "",
  [lsi.LSI_VAR_REQ_LINE]: ({ request }) => request.requestLine,
  [lsi.LSI_VAR_DOC_ROOT]: ({ place }) => place.docRoot,
  [lsi.LSI_VAR_SERVER_NAME]: ({ request, peer }) =>
    hostName(peer.forwardedHost ?? request.header("host")) || peer.localIp,
  [lsi.LSI_VAR_SERVER_ADDR]: ({ peer }) => peer.localIp,
  [lsi.LSI_VAR_SERVER_PORT]: ({ peer }) => `${peer.localPort}`,
  [lsi.LSI_VAR_SERVER_PROTO]: ({ request }) => `HTTP/${request.httpVersion}`,
  [lsi.LSI_VAR_SERVER_SOFT]: () => "Heddle",
  [lsi.LSI_VAR_TIME]: timeStamp,
  [lsi.LSI_VAR_TIME_YEAR]: () => timeStamp().slice(0, 4),
  [lsi.LSI_VAR_TIME_MON]: () => timeStamp().slice(4, 6),
  [lsi.LSI_VAR_TIME_DAY]: () => timeStamp().slice(6, 8),
  [lsi.LSI_VAR_TIME_HOUR]: () => timeStamp().slice(8, 10),
  [lsi.LSI_VAR_TIME_MIN]: () => timeStamp().slice(10, 12),
  [lsi.LSI_VAR_TIME_SEC]: () => timeStamp().slice(12),
  [lsi.LSI_VAR_TIME_WDAY]: () => `${new Date().getDay()}`,
  [lsi.LSI_VAR_HTTPS]: ({ peer }) => (peer.secure ? "on" : "off"),
  [lsi.LSI_VAR_SSL_VERSION]: ({ peer }) => peer.tlsVersion,
  [lsi.LSI_VAR_SSL_CIPHER]: ({ peer }) => peer.tlsCipher,
};

export function serverVariable(id: number, source: VariableSource): string | undefined {
  const read = typeof id === "number" ? VARIABLES[id] : undefined;
  if (!read) throw invalidArgument("get_req_var_by_id's id", "one of LSI_VAR_*", id);
  return read(source);
}
