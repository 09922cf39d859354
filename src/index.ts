/// <reference types="node" preserve="true" />

export { type AppOptions, fetchHandler, nodeHandler, sessionOf } from "./adapters/app-handler.js";
export type { FetchApp, NodeApp } from "./adapters/common/app-kinds.js";
export type { BodyBuffer, ReqArgs, ReqArgsOptions, UploadedFile } from "./api/body.js";
export * from "./api/constants.js";
export { HeddleError, type HeddleErrorCode } from "./api/errors.js";
export type { FetchInit, FetchResult } from "./api/fetch.js";
export * from "./api/guide-names.js";
export type { FilterParam, HookParam, ServerHook } from "./api/hooks.js";
export type { LoopHandler, Module, ThreadHandler } from "./api/module.js";
export { defineModule } from "./api/module.js";
export type { ThreadApi } from "./api/server-api.js";
export type {
  CookieOptions,
  L4Session,
  LoopApi,
  LoopSession,
  Session,
  ThreadSession,
} from "./api/session.js";
export type * from "./api/shared.js";
export { type Config, defineConfig } from "./config/types.js";
export { createServer, type Server } from "./create-server.js";
export type { ServerStats } from "./server.js";
export { transformFilter } from "./session/transform-filter.js";
