import { suffixOf } from "../../session/uri.js";
import type { LoadedModule } from "../modules/loaded-module.js";
import { findDocument } from "../routing/doc-root.js";
import type { Exchange, Handler } from "./exchange.js";

/** The module that has registered, else the context's, else the one for the file's suffix, else static files. */
export function chooseHandler(
  { scope, vhost, request, connection }: Exchange,
  registered: LoadedModule | undefined,
): Handler {
  const { traffic } = connection;
  const module = registered ?? scope.handlerModule;
  const handler = module && traffic.handlerOf(module);
  if (handler) {
    // A context that only changes settings does not move the line between script and PATH_INFO.
    if (!registered && scope.handlerUri !== scope.contextUri)
      request.scriptLength = scope.handlerUri === "/" ? 0 : scope.handlerUri?.length;
    return handler;
  }
  request.scriptLength = request.uri.length;
  const file = vhost?.suffixHandlers.size ? findDocument(scope, request.uri) : undefined;
  const bySuffix = file?.stats.isFile() ? vhost?.suffixHandlers.get(suffixOf(file.uri)) : undefined;
  return (bySuffix && traffic.handlerOf(bySuffix)) ?? traffic.files;
}

export const asksForAFile = ({ scope, request: { method, uri } }: Exchange): boolean =>
  (method === "GET" || method === "HEAD") && findDocument(scope, uri) !== undefined;
