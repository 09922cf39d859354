// What the peers' threads run, and what plain node:http runs on its loop.
import { block, burn, HELLO, priceOrder } from "../work.js";

export default function task({ path, query, body, userAgent }) {
  if (path === "/burn") return burn(Number(query));
  if (path === "/block") return block(Number(query));
  if (path !== "/json") return HELLO;
  const text = typeof body === "string" ? body : Buffer.from(body).toString();
  return priceOrder(JSON.parse(text), userAgent);
}
