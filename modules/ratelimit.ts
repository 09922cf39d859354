import { defineModule, HeddleError, LSI_HDLR_DEFAULT_POOL, type ShmTable } from "heddle";

const DEFAULTS = { limit: 10, window_seconds: 60 };

function dropWindowsBefore(counts: ShmTable, window: number): void {
  for (const [key] of counts.entries()) {
    if (Number.parseInt(new TextDecoder().decode(key), 10) < window) counts.delete(key);
  }
}

// With several workers, set `sharedMemory: "server"`. With several machines, count in a Redis `api.store()`.
export default defineModule({
  about: "Allows each client address `limit` requests in each `window_seconds`",
  config_parser: {
    config_keys: [{ config_key: "limit" }, { config_key: "window_seconds" }],
    parse_config(params, inherited: typeof DEFAULTS | undefined) {
      const config = { ...(inherited ?? DEFAULTS) };
      for (const { key, val } of params) {
        if (!/^[1-9]\d{0,8}$/.test(val))
          throw new Error(`${key} must be a whole number above 0, not "${val}"`);
        config[key as keyof typeof DEFAULTS] = Number(val);
      }
      return config;
    },
  },
  reqhandler: {
    ts_hdlr_ctx: LSI_HDLR_DEFAULT_POOL,
    begin_process(session) {
      const { api } = session;
      const { limit, window_seconds } = session.get_config() ?? DEFAULTS;
      const now = Math.floor(Date.now() / 1000);
      const window = Math.floor(now / window_seconds);
      const secondsLeft = String(window_seconds - (now % window_seconds));

      const name = `ratelimit ${window_seconds}`;
      const counts = api.shm_htable_init(undefined, name);
      // The one request that moves the window on clears out the old ones.
      const latestWindow = new Uint32Array(api.shared_buffer(name, 4));
      if (Atomics.exchange(latestWindow, 0, window) !== window) dropWindowsBefore(counts, window);

      let count: number;
      try {
        // One atomic step, so threads need no lock of their own around it.
        count = counts.incr(`${window} ${session.get_client_ip()}`);
      } catch (error) {
        if (!(error instanceof HeddleError && error.code === "HEDDLE_SHM_FULL")) throw error;
        session.set_resp_header("Retry-After", secondsLeft);
        return 503;
      }
      if (count > limit) {
        session.set_resp_header("Retry-After", secondsLeft);
        return 429;
      }
      session.set_resp_header("Content-Type", "text/plain");
      session.append_resp_body(`${limit - count} left\n`);
    },
  },
});
