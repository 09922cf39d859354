// An ordinary Express app. Heddle and its peers all serve this very file.
import express from "express";
import { EVENT_INTERVAL_MS, HELLO } from "../work.js";

const app = express();
app.get("/hello", (_req, res) => res.send(HELLO));
app.get("/events", (_req, res) => {
  res.type("text/event-stream");
  const tick = () => res.write("data: tick\n\n");
  const timer = setInterval(tick, EVENT_INTERVAL_MS);
  res.on("close", () => clearInterval(timer));
  tick();
});

export default app;
