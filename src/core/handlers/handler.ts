// The interface that static files, loop handlers and `mt` implement.
export type { Handler } from "../request/exchange.js";
export type { HandlerRun } from "../request/handler-run.js";
