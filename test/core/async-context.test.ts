import { AsyncLocalStorage } from "node:async_hooks";
import { once } from "node:events";
import { createServer } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import * as lsi from "../../dist/index.js";
import { head, rawClient } from "../support/raw.js";
import { serve, until } from "../support/server.js";
import { hooksOf, inline } from "./rig.js";

const user = new AsyncLocalStorage<string>();
const PLACES = ["HTTP_BEGIN", "HTTP_AUTH", "handler", "event", "SEND_RESP_BODY", "on_clean_up", "HTTP_END"];

/** Each callback notes the value that it finds. The one that the URI names then sets one. */
async function serveWitness() {
  const seen: Record<string, (string | undefined)[]> = {};
  const visit = (place, session) => {
    const uri = session.get_req_uri();
    seen[uri] ??= [];
    seen[uri][PLACES.indexOf(place)] ??= user.getStore() ?? "nobody";
    if (uri === `/${place}`) user.enterWith("ann");
  };
  const hooks = Object.fromEntries(
    ["HTTP_BEGIN", "HTTP_AUTH", "HTTP_END"].map((point) => [
      point,
      async ({ session }) => visit(point, session),
    ]),
  );
  const SEND_RESP_BODY = (p) => visit("SEND_RESP_BODY", p.session) ?? p.stream_write_next(p.ptr1);
  const m = inline({
    serverhook: hooksOf({ ...hooks, SEND_RESP_BODY }),
    events: { finish: (session) => visit("event", session) ?? session.end_resp() },
    reqhandler: {
      begin_process(session) {
        visit("handler", session);
        session.append_resp_body("ok");
        session.create_event("finish");
      },
      on_clean_up: (session) => visit("on_clean_up", session),
    },
  });
  return { seen, server: await serve({ modules: { m } }) };
}

test("what a callback enters reaches the rest of its request, and no other in its batch or connection", async () => {
  const { seen, server } = await serveWitness();
  const client = await rawClient(
    server,
    PLACES.map((place) => head(`GET /${place}`) + head(`GET /beside-${place}`)).join(""),
  );
  await until(() => server.engine.stats().requests === 2 * PLACES.length);
  await server.idle();
  client.send(head("GET /later"));
  await until(() => seen["/later"]?.length === PLACES.length);
  for (const [uri, values] of Object.entries(seen)) {
    const setAt = PLACES.indexOf(uri.slice(1));
    expect([uri, values]).toEqual([
      uri,
      PLACES.map((_, at) => (setAt >= 0 && at > setAt ? "ann" : "nobody")),
    ]);
  }
});

test("a mounted request starts from its host's context", async () => {
  const { seen, server } = await serveWitness();
  const host = createServer((req, res) => user.run("host", () => server.engine.handler(req, res)));
  await once(host.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void host.close());
  await server.fetch("/mounted", { origin: `http://127.0.0.1:${(host.address() as any).port}` });
  await server.idle();
  expect(seen["/mounted"]).toEqual(PLACES.map(() => "host"));
});

test("a module's timer starts clean each time, whoever set it", async () => {
  const seen: unknown[] = [];
  const tick = () => {
    seen.push(user.getStore());
    user.enterWith("timer");
  };
  const HTTP_BEGIN = ({ api }) => user.run("ann", () => api.set_timer(1, true, tick)) && lsi.LSI_OK;
  const server = await serve({ modules: { m: inline({ serverhook: hooksOf({ HTTP_BEGIN }) }) } });
  await server.fetch("/");
  await until(() => seen.length >= 2);
  expect(seen.slice(0, 2)).toEqual([undefined, undefined]);
});
