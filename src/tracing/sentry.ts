// Sentry gives each request of node:http a scope of its own. It sees no others, so `Sentry.setUser` in a
// handler would name that user in later clients' errors. Its SDKs, from version 8, share this global.

type Isolate = (callback: () => void) => void;
type Carrier = { version?: string } & Record<string, { acs?: { withIsolationScope?: Isolate } } | undefined>;

let hasWarned = false;

/** Sentry's `withIsolationScope`, if an SDK runs in this thread. */
export function sentryIsolation(): Isolate | undefined {
  const carrier = (globalThis as { __SENTRY__?: Carrier }).__SENTRY__;
  if (!carrier) return undefined;
  const sdk = carrier[carrier.version ?? ""];
  // It has no `acs` before its `init`.
  if (sdk && !sdk.acs) return undefined;
  const isolate = sdk?.acs?.withIsolationScope;
  if (!isolate && !hasWarned) {
    hasWarned = true;
    process.emitWarning(
      "Heddle cannot give each request its own scope in this version of Sentry's SDK, so Sentry.setUser may " +
        "name the wrong user. Use version 8 or later, or wrap handlers in Sentry.withIsolationScope.",
    );
  }
  return isolate;
}
