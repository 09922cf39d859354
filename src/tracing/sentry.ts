// Sentry gives each request of node:http a scope of its own. It sees no others, so `Sentry.setUser` in a
// handler would name that user in later clients' errors. Its SDKs, from version 8, share this global.

type Isolate = (callback: () => void) => void;
type Carrier = { version?: string } & Record<string, { acs?: { withIsolationScope?: Isolate } } | undefined>;

/** Sentry's `withIsolationScope`, if an SDK runs in this thread. */
export function sentryIsolation(): Isolate | undefined {
  const carrier = (globalThis as { __SENTRY__?: Carrier }).__SENTRY__;
  return carrier?.[carrier.version ?? ""]?.acs?.withIsolationScope;
}
