import { expect, onTestFinished, test, vi } from "vitest";
import { sentryIsolation } from "../../dist/tracing/sentry.js";

test("an SDK whose scopes cannot be reached is warned of once, and one that has not started is not", () => {
  const warn = vi.spyOn(process, "emitWarning").mockImplementation(() => {});
  onTestFinished(() => void [vi.unstubAllGlobals(), warn.mockRestore()]);
  const withIsolationScope = () => {};
  vi.stubGlobal("__SENTRY__", { version: "9", 9: { acs: { withIsolationScope } } });
  expect(sentryIsolation()).toBe(withIsolationScope);
  vi.stubGlobal("__SENTRY__", { version: "9", 9: {} });
  expect([sentryIsolation(), warn.mock.calls]).toEqual([undefined, []]);
  vi.stubGlobal("__SENTRY__", { hub: {} });
  expect([sentryIsolation(), sentryIsolation()]).toEqual([undefined, undefined]);
  expect(warn.mock.calls).toEqual([[expect.stringContaining("may name the wrong user")]]);
});
