import type { Finding } from "../reports/findings.js";
import type { RaceAccess } from "../reports/report.js";
import { describeError } from "../reports/sites.js";

/** For an error of which only its effect was seen. */
export const errorFinding = (message: string): Finding => ({
  report: { kind: "uncaught-error", memory: "", offset: 0, message, accesses: [] },
});

/** Runs the user's own check. It fails by throwing, or by returning false. */
export async function runCheck(check: () => unknown): Promise<Finding[]> {
  try {
    if ((await check()) !== false) return [];
    throw new Error("The check returned false");
  } catch (error) {
    const { message, stack } = describeError(error);
    const own = stack.filter(({ file }) => !/[\\/]node_modules[\\/]/.test(file));
    const access: RaceAccess = {
      op: "throw",
      atomic: false,
      thread: 0,
      request: null,
      requestLine: null,
      locks: [],
      stack: own,
    };
    return [{ report: { kind: "failed-check", memory: "", offset: 0, message, accesses: [access] } }];
  }
}
