import type { ResolvedConfig } from "./resolved.js";

/** The same server for a trial run: each listener is plain HTTP on a free loopback port, and there is no admin. */
export function onLoopback({ admin: _admin, ...config }: ResolvedConfig): ResolvedConfig {
  const listeners = config.listeners.map(({ tls: _tls, ...listener }) => ({
    ...listener,
    host: "127.0.0.1",
    port: 0,
  }));
  return { ...config, workers: 1, listeners };
}
