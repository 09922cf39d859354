import { syncBuiltinESMExports } from "node:module";
import type { Native, Value } from "./model.js";

const { defineProperties, getOwnPropertyDescriptors } = Object;

/** Functions of Node's that the detector stands in for. */
export class Replacements {
  isUndone = false;
  private readonly undos: (() => void)[] = [];

  /** The stand-in keeps the function's name, length and symbols, such as the one for `util.promisify`. */
  wrap(
    holder: Value,
    name: PropertyKey,
    call: (native: Native, self: Value, args: Value[]) => unknown,
  ): void {
    const native = holder[name];
    const { standIn } = {
      standIn(this: unknown, ...args: unknown[]) {
        return call(native, this, args);
      },
    };
    const { prototype: _, ...properties } = getOwnPropertyDescriptors(native);
    this.set(holder, name, defineProperties(standIn, properties as PropertyDescriptorMap));
  }

  set(holder: Value, name: PropertyKey, value: unknown): void {
    const old = holder[name];
    holder[name] = value;
    this.undos.push(() => {
      // Whoever has wrapped it since still calls it.
      if (holder[name] === value) holder[name] = old;
    });
  }

  /** Makes `import` see the stand-ins too. Returns the way to put everything back. */
  publish(): () => void {
    syncBuiltinESMExports();
    return () => {
      this.isUndone = true;
      for (const undo of this.undos.toReversed()) undo();
      syncBuiltinESMExports();
    };
  }
}
