// What the schema and the command line's options must agree on.
import type { LogLevel } from "./resolved.js";

export const DEFAULT_HOST = "127.0.0.1";
export const DEFAULT_PORT = 8088;
export const MAX_THREADS = 1024;
export const MAX_QUEUE = 65536;
export const MAX_WORKERS = 256;
export const LOG_LEVELS: readonly LogLevel[] = ["silent", "error", "warn", "notice", "info", "debug"];
export const MODULE_EXTENSIONS = [".ts", ".mts", ".js", ".mjs"];
