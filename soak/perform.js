// Carries out one plan, and throws unless the server did as it must.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { inTime } from "./wait.js";

const TRICKLE_PIECES = 8;

/** Returns how it ended, "checked", "aborted" or "failed as planned", and the bytes that were compared. */
export async function perform(connection, plan) {
  const request = connection.open(plan.body ? "POST" : "GET", plan.path, plan.headers);
  const progress = { received: 0, aborted: false };
  const abort = () => {
    progress.aborted = true;
    request.abort();
  };
  const timer = plan.abortAtMs === undefined ? undefined : setTimeout(abort, plan.abortAtMs);
  try {
    const [, isWhole] = await inTime(
      Promise.all([send(request.upload, plan), receive(request, plan, progress)]),
      "The request",
    );
    if (!isWhole) throw new Error(`The response was cut after ${progress.received} bytes`);
    if (progress.aborted) return { outcome: "aborted", bytes: progress.received };
    assert(!plan.isCut, "Half a response passed for a whole one");
    assert(!plan.sendOnly, "Half an upload passed for a whole one");
    if (!plan.expected) return { outcome: "failed as planned", bytes: 0 };
    assert(progress.received === plan.expected.length, `The response ended at byte ${progress.received}`);
    return { outcome: "checked", bytes: progress.received };
  } catch (error) {
    // A broken connection can have an excuse; a wrong answer or a hang cannot.
    Object.assign(error, progress, { unsent: request.upload.writableLength });
    if (error instanceof assert.AssertionError || error.refused) throw error;
    if (progress.aborted) return { outcome: "aborted", bytes: progress.received };
    if (plan.isCut) return { outcome: "failed as planned", bytes: 0 };
    throw error;
  } finally {
    clearTimeout(timer);
  }
}

async function send(upload, { body, sendOnly, trickleMs }) {
  if (!body) return void upload.end();
  if (sendOnly) return void upload.write(body.subarray(0, sendOnly));
  const step = trickleMs ? Math.ceil(body.length / TRICKLE_PIECES) : body.length;
  for (let at = 0; at < body.length && !upload.destroyed; at += step) {
    if (at > 0) await sleep(trickleMs);
    upload.write(body.subarray(at, at + step));
  }
  upload.end();
}

async function receive(request, { status = 200, expected, stallMs }, progress) {
  const response = await request.response;
  assert(response.status === status, `The status is ${response.status}, not ${status}`);
  if (stallMs) await sleep(stallMs);
  for await (const chunk of response.body.iterator({ destroyOnReturn: false })) {
    const from = progress.received;
    progress.received += chunk.length;
    if (expected && !chunk.equals(expected.subarray(from, progress.received)))
      assert.fail(`Wrong bytes between ${from} and ${progress.received}`);
  }
  return response.isWhole();
}
