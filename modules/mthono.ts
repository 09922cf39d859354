import { defineModule, fetchHandler } from "heddle";
import { Hono } from "hono";

const LARGEST_LIMIT = 100_000_000;

function countPrimes(limit: number): number {
  const isComposite = new Uint8Array(limit + 1);
  let count = 0;
  for (let n = 2; n <= limit; n++) {
    if (isComposite[n]) continue;
    count++;
    for (let multiple = n * n; multiple <= limit; multiple += n) isComposite[multiple] = 1;
  }
  return count;
}

// An ordinary Hono application. Each thread has its own instance, and a route may block.
const routes = new Hono()
  .get("/", (c) => c.text("Hello from Hono, in a thread\n"))
  .get("/primes/:limit{[0-9]+}", (c) => {
    const limit = Number(c.req.param("limit"));
    if (limit > LARGEST_LIMIT) return c.json({ error: `The limit is at most ${LARGEST_LIMIT}` }, 400);
    return c.json({ limit, primes: countPrimes(limit) });
  })
  .post(
    "/echo",
    (c) => new Response(c.req.raw.body, { headers: { "Content-Type": "application/octet-stream" } }),
  );

// It sees the whole path, its context's URI included. Served alone it is at "/", and among others at "/mthono".
const app = new Hono().route("/", routes).route("/mthono", routes);

export default defineModule({
  about: "A Hono application in the pool: GET /, GET /primes/1000000, POST /echo",
  reqhandler: fetchHandler(app.fetch),
});
