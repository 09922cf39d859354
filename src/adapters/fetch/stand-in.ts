// Node's Request and Response cost more to build than all the rest of a small request. A stand-in answers
// for the common members, and builds the real object for any other.

export const REAL = Symbol("real");

export interface StandIn<Real> {
  [REAL](): Real;
}

/** Makes instances of `standIn` instances of `native`, and passes on each member that it does not define. */
export function standFor(standIn: { prototype: object }, native: { prototype: object; name: string }): void {
  type Self = StandIn<Record<PropertyKey, (...args: unknown[]) => unknown>>;
  for (const key of Reflect.ownKeys(native.prototype)) {
    if (Object.hasOwn(standIn.prototype, key)) continue;
    const { get, value, enumerable } = Object.getOwnPropertyDescriptor(native.prototype, key) ?? {};
    const shared = { enumerable, configurable: true };
    if (get) {
      Object.defineProperty(standIn.prototype, key, {
        ...shared,
        get(this: Self) {
          return this[REAL]()[key];
        },
      });
    } else if (typeof value === "function") {
      Object.defineProperty(standIn.prototype, key, {
        ...shared,
        writable: true,
        value(this: Self, ...args: unknown[]) {
          return this[REAL]()[key](...args);
        },
      });
    }
  }
  // for...in finds a real one's members.
  for (const key of Object.keys(native.prototype))
    Object.defineProperty(standIn.prototype, key, { enumerable: true });
  Reflect.deleteProperty(standIn.prototype, "constructor");
  Object.setPrototypeOf(standIn.prototype, native.prototype);
}

/** A stand-in's `headers` are the ones that the app holds, so the real object is brought in line before each use. */
export function copyHeaders(from: Headers, to: Headers): void {
  for (const name of [...to.keys()]) to.delete(name);
  for (const [name, value] of from) to.append(name, value);
}
