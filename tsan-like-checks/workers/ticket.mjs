// The task of the two pools.
export default function ticket({ next, isFixed }) {
  if (isFixed) return Atomics.add(next, 0, 1);
  const mine = Atomics.load(next, 0);
  Atomics.store(next, 0, mine + 1);
  return mine;
}
