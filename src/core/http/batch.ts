let waiting: (() => void)[] = [];

/** `process.nextTick`, with one tick for however many callbacks. */
export function afterThisBatch(callback: () => void): void {
  if (waiting.push(callback) === 1) process.nextTick(runWaiting);
}

function runWaiting(): void {
  const callbacks = waiting;
  waiting = [];
  for (const callback of callbacks) callback();
}
