// What the schema and the command line's options must agree on.
import { isIP } from "node:net";
import type { LogLevel } from "./resolved.js";

export const DEFAULT_HOST = "127.0.0.1";
export const DEFAULT_PORT = 8088;
export const MAX_THREADS = 1024;
export const MAX_QUEUE = 65536;
export const MAX_WORKERS = 256;
export const LOG_LEVELS: readonly LogLevel[] = ["silent", "error", "warn", "notice", "info", "debug"];
export const MODULE_EXTENSIONS = [".ts", ".mts", ".js", ".mjs", ".tsx", ".jsx", ".cts", ".cjs"];

/** An IPv6 address may be written in brackets, as in a URL. */
export const bareHost = (host: string): string => host.replace(/^\[(.*)\]$/, "$1");
export const isHost = (host: string): boolean => isIP(bareHost(host)) > 0 || /^[\w.-]+$/.test(host);
