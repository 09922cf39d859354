// Modules written as LiteSpeed's Module Developer's Guide describes them, with its spellings.
import { describe, expect, test } from "vitest";
import * as lsi from "../../dist/index.js";
import { moduleOf, serve } from "../support/server.js";
import { hooksOf, inline, KINDS, pointNamed, rig } from "./rig.js";

const hook = (index, cb, flag = lsi.LSI_FLAG_ENABLE) => ({
  index,
  cb,
  priority: lsi.LSI_HOOK_NORMAL - 1,
  flag,
});

test("a handler that registers itself, behind a rewrite, and writes in turns", async () => {
  const rewrite = ({ session }) => {
    if (session.get_req_uri() === "/short")
      session.set_uri_qs(lsi.LSI_URI_REWRITE | lsi.LSI_URL_QS_APPEND, "/count/3", "b");
    return lsi.LSI_RET_OK;
  };
  const register = ({ session }) =>
    session.get_req_uri().startsWith("/count") ? session.register_req_handler(6) : lsi.LSI_RET_OK;
  const stamp = ({ session }) => session.set_resp_header("X-Query", session.get_req_query_string());
  const counter = inline({
    init_pf: () => lsi.LS_OK,
    serverhook: [
      hook(lsi.LSI_HKPT_RCVD_REQ_HEADER, rewrite),
      hook(lsi.LSI_HKPT_URI_MAP, register),
      hook(lsi.LSI_HKPT_RCVD_RESP_HEADER, stamp),
    ],
    reqhandler: {
      begin_process(session) {
        session.set_resp_header(lsi.LSI_RSPHDR_CONTENT_TYPE, "text/plain", lsi.LSI_HEADEROP_SET);
        session.set_module_data(
          lsi.LSI_DATA_HTTP,
          Number(session.get_req_var_by_id(lsi.LSI_VAR_PATH_INFO).slice(1)),
        );
      },
      on_write_resp(session) {
        const left = session.get_module_data(lsi.LSI_DATA_HTTP);
        if (Number.isNaN(left)) return lsi.LSI_WRITE_RESP_RET_ERROR;
        session.append_resp_body(`${left}`);
        session.set_module_data(lsi.LSI_DATA_HTTP, left - 1);
        return left > 1 ? lsi.LSI_WRITE_RESP_CONTINUE : lsi.LSI_WRITE_RESP_FINISHED;
      },
    },
  });
  const server = await serve({ modules: { counter }, vhosts: [{}] });
  expect(await server.fetch("/short?a")).toMatchObject({
    text: "321",
    headers: { "content-type": "text/plain", "x-query": "a&b" },
  });
  expect((await server.fetch("/count/x")).status).toBe(500);
});

test.each([
  ["L4_RECVING", "L4_SENDING", "weft"],
  ["L4_SENDING", "L4_RECVING", "warp"],
])("a %s filter can turn %s on", async (first, second, firstAnswer) => {
  const swap = (bytes) =>
    Buffer.from(Buffer.from(bytes).toString("latin1").replace("warp", "weft"), "latin1");
  const pass = {
    L4_RECVING: (p) => p.stream_read_next(p.ptr1),
    L4_SENDING: (p) => p.stream_write_next(p.ptr1),
  };
  const change = {
    L4_RECVING(p) {
      const count = p.stream_read_next(p.ptr1);
      p.ptr1.set(swap(p.ptr1.subarray(0, count)));
      return count;
    },
    L4_SENDING: (p) => p.stream_write_next(swap(p.ptr1)),
  };
  const switchOn = (p) => p.session.enable_hook(true, [pointNamed(second)]) || pass[first](p);
  const m = inline({
    serverhook: [...hooksOf({ [first]: switchOn }), ...hooksOf({ [second]: change[second] }, { flag: 0 })],
    reqhandler: {
      begin_process: (session) =>
        session.append_resp_body(session.get_req_uri().slice(1)) && session.end_resp(),
    },
  });
  const server = await serve({ modules: { m } });
  expect((await server.fetch("/warp")).text).toBe(firstAnswer);
  // The client's pool takes the connection back a moment after the response.
  await server.idle();
  await new Promise(setImmediate);
  expect((await server.fetch("/warp")).text).toBe("weft");
});

test("an internal redirect undoes enable_hook, but for clean-up", async () => {
  const steps: string[] = [];
  const begin = ({ session }) => {
    session.enable_hook(true, [lsi.LSI_HKPT_RECV_RESP_HEADER, lsi.LSI_HKPT_HTTP_END]);
    session.enable_hook(false, [lsi.LSI_HKPT_HTTP_AUTH]);
  };
  const m = inline({
    serverhook: [
      hook(lsi.LSI_HKPT_HTTP_BEGIN, begin),
      hook(lsi.LSI_HKPT_HTTP_AUTH, ({ session }) => void steps.push(session.get_req_uri())),
      hook(
        lsi.LSI_HKPT_RECV_RESP_HEADER,
        ({ session }) => session.set_uri_qs(lsi.LSI_URL_REDIRECT_INTERNAL, "/b"),
        0,
      ),
      hook(lsi.LSI_HKPT_HTTP_END, () => void steps.push("end"), 0),
    ],
  });
  const server = await serve({
    modules: { m },
    files: { "html/a": "a", "html/b": "b" },
    vhosts: [{ docRoot: "html" }],
  });
  expect((await server.fetch("/a")).text).toBe("b");
  await server.idle();
  expect(steps).toEqual(["/b", "end"]);
});

test.each([
  ["reqhandler", "{ begin_process() {} }"],
  ["serverhook", "[{ index: lsi.LSI_HKPT_HTTP_AUTH, cb: () => lsi.LSI_DENY }]"],
])("a %s that init_pf sets is refused by name", async (field, value) => {
  const late = moduleOf(`init_pf() { this.${field} = ${value}; }`);
  await expect(serve({ modules: { late } })).rejects.toThrow(`Module late sets its ${field} in init_pf`);
});

describe.each(KINDS)("in a %s handler", async (kind) => {
  const server = await rig(kind);

  test("send_file takes a size of -1 for the rest of the file", async () => {
    const script = (session) => session.send_file(session.get_uri_file_path("/static.txt"), 7, -1);
    expect((await server.run(script)).text).toBe("text");
  });
});
