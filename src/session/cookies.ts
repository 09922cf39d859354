import { checkString } from "../api/arguments.js";
import { HeddleError, messageOf } from "../api/errors.js";
import type { CookieOptions } from "../api/session.js";
import { lazyPackage } from "./lazy.js";

const cookie = lazyPackage<typeof import("cookie")>("cookie");

export function parseCookies(header: string | undefined): Record<string, string | undefined> {
  return cookie().parseCookie(header ?? "");
}

export function setCookieLine(name: string, value: string, options: CookieOptions = {}): string {
  checkString("A cookie's name", name);
  checkString("A cookie's value", value);
  const { max_age: maxAge, http_only: httpOnly, same_site: sameSite, ...sameNames } = options;
  try {
    return cookie().stringifySetCookie(name, value, { maxAge, httpOnly, sameSite, ...checkNames(sameNames) });
  } catch (cause) {
    throw new HeddleError("HEDDLE_INVALID_ARGUMENT", `set_resp_cookies: ${messageOf(cause)}`, { cause });
  }
}

const OTHER_OPTIONS = ["path", "domain", "expires", "secure"];

/** A misspelt option must not quietly leave a cookie less protected than its author meant. */
function checkNames<T extends object>(options: T): T {
  const unknown = Object.keys(options).find((key) => !OTHER_OPTIONS.includes(key));
  if (unknown === undefined) return options;
  throw new Error(
    `there is no option ${unknown}; use ${OTHER_OPTIONS.join(", ")}, max_age, http_only or same_site`,
  );
}
