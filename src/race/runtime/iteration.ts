import { callerSite } from "../reports/sites.js";
import { READ } from "../shared/access-kind.js";
import type { Native } from "./model.js";
import { regionOf, TypedArrayPrototype, touchElement } from "./regions.js";

function checked(native: Native): Native {
  return {
    [native.name](this: unknown) {
      const iterator = native.call(this);
      const region = regionOf(this);
      const site = region && callerSite(true);
      if (region === undefined || site === undefined) return iterator;
      const step = iterator.next;
      let index = 0;
      function next(this: unknown) {
        const result = step.call(this);
        if (!result.done) touchElement(region as NonNullable<typeof region>, index++, READ, site as string);
        return result;
      }
      return Object.defineProperty(iterator, "next", { value: next, writable: true, configurable: true });
    },
  }[native.name];
}

/**
 * Replaces typed arrays' iterators, and gives the way to put them back. Source cannot be rewritten to catch
 * every iteration: parameters and nested patterns have no expression to wrap.
 */
export function watchIteration(): () => void {
  const { values, entries } = TypedArrayPrototype;
  const use = (forValues: Native, forEntries: Native) =>
    void Object.assign(TypedArrayPrototype, {
      values: forValues,
      [Symbol.iterator]: forValues,
      entries: forEntries,
    });
  use(checked(values), checked(entries));
  return () => use(values, entries);
}
