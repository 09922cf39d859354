import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import Koa from "koa";
import { pieces, sha256, TEXT } from "./common.js";

const routes = {
  "/": () => "Hello é",
  "/item": ({ query, url, ip, protocol }) => ({ query, url, ip, protocol }),
  "/json": async (ctx) => ({ sum: sha256(await buffer(ctx.req)), type: ctx.is("json") }),
  "/echo": (ctx) => ctx.req,
  "/large": () => TEXT,
  "/stream": () => Readable.from(pieces(60)),
  "/moved"(ctx) {
    ctx.cookies.set("a", "1", { signed: true });
    ctx.redirect("/there");
    return ctx.body;
  },
  "/throws": (ctx) => ctx.throw(503, "no", { expose: true }),
};

const app = new Koa({ keys: ["secret"] }).use(async (ctx) => {
  const route = routes[`/${ctx.path.split("/")[1]}`];
  if (route) ctx.body = await route(ctx);
});
app.silent = true;

export default app;
