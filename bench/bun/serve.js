// Bun.serve, with the work on its loop.
import { HELLO, profile } from "../work.js";

const TEXT = { headers: { "Content-Type": "text/plain" } };
const JSON_TYPE = { headers: { "Content-Type": "application/json" } };

Bun.serve({
  port: JSON.parse(process.argv[2]).port,
  hostname: "127.0.0.1",
  routes: {
    "/hello": () => new Response(HELLO, TEXT),
    "/profile": (request) => new Response(profile(request.headers.get("accept-language")), JSON_TYPE),
  },
});
