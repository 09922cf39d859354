// An ordinary Hono app. Heddle and its peers all serve this very file.
import { setTimeout as sleep } from "node:timers/promises";
import { Hono } from "hono";
import { streamSSE } from "hono/streaming";
import { burn, EVENT_INTERVAL_MS, HELLO } from "../work.js";

const app = new Hono();
app.get("/hello", (c) => c.text(HELLO));
app.get("/burn", (c) => c.text(burn(Number(c.req.query("steps")))));
app.get("/wait", async (c) => {
  await sleep(Number(c.req.query("ms")));
  return c.text(burn(Number(c.req.query("steps"))));
});
app.get("/events", (c) =>
  streamSSE(c, async (stream) => {
    while (!stream.aborted) {
      await stream.writeSSE({ data: "tick" });
      await stream.sleep(EVENT_INTERVAL_MS);
    }
  }),
);

export default app;
