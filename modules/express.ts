// An Express app as it would be anywhere, but that it is exported and does not listen: heddle serve modules/express.ts
import express from "express";

const fibonacci = (n: number): number => (n < 2 ? n : fibonacci(n - 1) + fibonacci(n - 2));

const app = express();

app.get("/", (_req, res) => {
  res.send("Hello from Express, in a thread\n");
});

// While this computes, requests go to the other threads. Past the pool's runTimeout it is cut off.
app.get("/fibonacci/:n", (req, res) => {
  const n = Number(req.params.n);
  if (Number.isInteger(n) && n >= 0) res.json({ n, fibonacci: fibonacci(n) });
  else res.status(400).json({ error: "n must be a whole number" });
});

app.post("/echo", express.json(), (req, res) => {
  res.json(req.body);
});

// An open stream holds no thread.
app.get("/clock", (_req, res) => {
  const tick = () => res.write(`data: ${new Date().toISOString()}\n\n`);
  const timer = setInterval(tick, 1000);
  res.on("close", () => clearInterval(timer));
  res.type("text/event-stream");
  tick();
});

export default app;
