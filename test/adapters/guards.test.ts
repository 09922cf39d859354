// An app gets the URL as it was sent, and no spelling of it leads round a context's guard.
import { describe, expect, test } from "vitest";
import { head, rawClient } from "../support/raw.js";
import { moduleOf, serveForAll } from "../support/server.js";

const guard = moduleOf("serverhook: [{ index: lsi.LSI_HKPT_HTTP_AUTH, cb: () => lsi.LSI_DENY }]");
const APPS = {
  fetch: "export default { fetch: ({ url }) => new Response(url.slice('http://localhost'.length)) };",
  node: "export default (req, res) => res.end(req.url);",
};

describe.each(Object.keys(APPS))("a %s app", async (kind) => {
  const contexts = [
    { uri: "/", handler: "app" },
    { uri: "/admin", modules: { guard: { enabled: true } } },
    { uri: "/admin/open", modules: { guard: { enabled: false } } },
  ];
  const modules = { app: APPS[kind], guard: { source: guard, enabled: false } };
  const server = await serveForAll({ modules, vhosts: [{ contexts }], threads: 1 });

  test.each([
    ["/item/%40shop%2Fcart%3F?a=%2F+b&", "/item/%40shop%2Fcart%3F?a=%2F+b&"],
    ["/item/http%3A%2F%2Fa.test%2Fb", "/item/http%3A%2F%2Fa.test%2Fb"],
    ["/a//b/", "/a//b/"],
    ["/admin/open/a%2Fb", "/admin/open/a%2Fb"],
    ["/admin", 403],
    ["/%61dmin/x", 403],
    ["/admin%2Fx", 403],
    ["//admin", 403],
    ["/x/../admin", 403],
    ["/admin/../x", "/x"],
    ["/admin/%2e%2E/x", "/x"],
    ["/admin/a%2F..%2F..%2Fx", "/x"],
    ["/x\\..\\admin", "/x%5C..%5Cadmin"],
    ["/admin#x", "/admin%23x"],
    ["//host/admin", "/host/admin"],
    ["/admin/open%2Fsecret", "/admin/open/secret"],
    ["/admin//open", "/admin/open"],
    ["/admin/%6Fpen/a%2Fb", "/admin/open/a%2Fb"],
    ["/ADMIN/x", kind === "node" ? 404 : "/ADMIN/x"],
    ["/admin;x", kind === "node" ? 404 : "/admin;x"],
    ["/Administrator", "/Administrator"],
  ])("%s", async (target, expected) => {
    const answer = await (await rawClient(server, head(`GET ${target}`, "Connection: close"))).closed();
    const status = Number(answer.split(" ")[1]);
    expect(status === 200 ? answer.split("\r\n\r\n")[1] : status).toBe(expected);
  });
});
