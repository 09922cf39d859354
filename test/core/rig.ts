import { afterEach } from "vitest";
import { HOOK_POINT_NAMES } from "../../dist/api/hook-points.js";
import * as lsi from "../../dist/index.js";
import { moduleOf, serveForAll } from "../support/server.js";

export const KINDS = ["thread", "loop"] as const;

const FILTER_POINTS = ["RECV_REQ_BODY", "RECV_RESP_BODY", "SEND_RESP_BODY"];
const HTTP_POINTS = HOOK_POINT_NAMES.slice(lsi.LSI_HKPT_HTTP_BEGIN, lsi.LSI_HKPT_HTTP_END + 1);
const EVENT_POINTS = HTTP_POINTS.filter((name) => !FILTER_POINTS.includes(name));

export const pointNamed = (name: string) => HOOK_POINT_NAMES.indexOf(name);

const definitions: unknown[] = [];
(globalThis as any).heddleTestDefinitions = definitions;

/** The source of a module that is this very object, so that its callbacks can close over the test's variables. */
export const inline = (definition) =>
  `export default globalThis.heddleTestDefinitions[${definitions.push(definition) - 1}];`;

/** A `serverhook` list from callbacks by hook point's name. */
export const hooksOf = (callbacks, settings = {}) =>
  Object.entries(callbacks).map(([name, cb]) => ({ index: pointNamed(name), cb, ...settings }));

/**
 * A handler that runs the function in the request's X-Script header, as `script(session, tools)`, and then ends
 * its response. With an X-Trace header it first raises the event "handler". `onLoop` has the callbacks that run on the loop for both kinds.
 */
export function scripted(kind, onLoop = {}) {
  const top = `
    import * as fs from "node:fs";
    import * as zlib from "node:zlib";
    const onLoop = () => globalThis.heddleTestDefinitions[${definitions.push(onLoop) - 1}];
    const pause = () => new Promise((resolve) => setTimeout(resolve, 1));
    const toolsFor = (session) => ({
      lsi, fs, zlib, pause,
      arg: JSON.parse(decodeURIComponent(session.get_req_header("x-arg") ?? "null")),
      words: new Int32Array(session.api.shared_buffer("words", 64)),
      json: (value) => void session.append_resp_body(JSON.stringify(value)),
      async gate(index = 0) {
        while (Atomics.load(this.words, index) === 0 && !session.is_resp_handler_aborted()) await pause();
      },
      async body(size = 65536) {
        const pieces = [];
        while (!session.is_req_body_finished()) {
          const buf = Buffer.alloc(size);
          const count = session.read_req_body(buf);
          if (count < 0) throw new lsi.HeddleError("HEDDLE_SESSION_ABORTED", "cut");
          if (count === 0) await pause();
          pieces.push(buf.subarray(0, count));
        }
        return Buffer.concat(pieces);
      },
    });`;
  const threadFields = `ts_hdlr_ctx: "default",
    ts_enqueue_req: (session) => onLoop().ts_enqueue_req?.(session),
    ts_cancel_req: (session) => onLoop().ts_cancel_req?.(session),`;
  return moduleOf(
    `reqhandler: {
      ${kind === "thread" ? threadFields : ""}
      begin_process(session) {
        const source = session.get_req_header("x-script");
        const script = source ? (0, eval)("(" + decodeURIComponent(source) + ")") : () => void session.append_resp_body("ok");
        const end = (result) => (result || ${kind === "thread"} ? result : void session.end_resp());
        if (session.get_req_header("x-trace")) ${kind === "thread" ? 'session.create_event("run",' : "onLoop().event(session,"} "handler");
        const result = script(session, toolsFor(session));
        return result?.then ? result.then(end) : end(result);
      },
      on_clean_up: (session) => onLoop().on_clean_up?.(session),
    },
    init_pf: (api) => onLoop().init_pf?.(api),
    events: { run: (session, arg) => onLoop().event?.(session, arg) },
    serverhook: [{ index: lsi.LSI_HKPT_HTTP_END, cb: (param) => onLoop().HTTP_END?.(param), flag: 0 }]`,
    top,
  );
}

/** The headers that have a scripted handler run `script`, which can use nothing but its arguments. */
export const scriptHeaders = (script, arg?) => ({
  ...(script && { "x-script": encodeURIComponent(`${script}`) }),
  ...(arg !== undefined && { "x-arg": encodeURIComponent(JSON.stringify(arg)) }),
});

export const scriptLines = (script, arg?) =>
  Object.entries(scriptHeaders(script, arg)).map(([name, value]) => `${name}: ${value}`);

/** Modules whose hooks a test plans, in their order, with the flags of their filters. */
const PLANNED = {
  a: 0,
  b: 0,
  plain: lsi.LSI_FLAG_DECOMPRESS_REQUIRED,
  files: lsi.LSI_FLAG_PROCESS_STATIC,
  x: lsi.LSI_FLAG_TRANSFORM,
  y: lsi.LSI_FLAG_TRANSFORM,
  z: lsi.LSI_FLAG_TRANSFORM | lsi.LSI_FLAG_PROCESS_STATIC,
};

/**
 * One server for many tests. A scripted handler serves /dynamic and /other. A test gives hooks to `plan`, such as
 * `plan({ a: { URI_MAP: cb }, handler: { on_clean_up } })`; no other hook is on, and the plan ends with the test.
 */
export async function rig(kind, { vhost = {}, ...options }: any = {}) {
  let planned: any = {};
  const plannedModule = (name, flag) => {
    const begin = (param) => {
      const points = Object.keys(planned[name] ?? {}).map(pointNamed);
      param.session.enable_hook(true, points);
      return planned[name]?.HTTP_BEGIN?.(param);
    };
    // An internal redirect undoes enable_hook.
    const restart = (param) => {
      param.session.enable_hook(true, Object.keys(planned[name] ?? {}).map(pointNamed));
      return planned[name]?.HANDLER_RESTART?.(param);
    };
    const later = HTTP_POINTS.slice(1)
      .filter((point) => point !== "HANDLER_RESTART")
      .map((point) => [point, (param) => planned[name][point](param)]);
    return inline({
      serverhook: [
        ...hooksOf({ HTTP_BEGIN: begin, HANDLER_RESTART: restart }),
        ...hooksOf(Object.fromEntries(later), { flag }),
      ],
    });
  };
  const onLoop = new Proxy({}, { get: (_, name) => planned.handler?.[name] ?? options.onLoop?.[name] });
  const { onLoop: _, ...config } = options;
  const handled = ["/dynamic", "/other"].map((uri) => ({ uri, handler: "script" }));
  const server = await serveForAll({
    threads: 1,
    ...config,
    modules: {
      ...Object.fromEntries(Object.entries(PLANNED).map(([name, flag]) => [name, plannedModule(name, flag)])),
      script: scripted(kind, onLoop),
      ...config.modules,
    },
    files: { "html/static.txt": "static text", ...config.files },
    vhosts: [{ docRoot: "html", ...vhost, contexts: [...handled, ...(vhost.contexts ?? [])] }],
  });
  afterEach(async () => {
    await server.idle();
    planned = {};
    server.words().fill(0);
  });
  const initOf = (script, { path: _path, arg, headers, ...init }: any) => ({
    ...init,
    headers: { ...scriptHeaders(script, arg), ...headers },
  });
  return {
    ...server,
    plan(hooks) {
      planned = hooks;
    },
    /** The whole response of `script`, once its request has ended. */
    async run(script?, init: any = {}) {
      const response = await server.fetch(init.path ?? "/dynamic", initOf(script, init));
      await server.idle();
      return response;
    },
    start: (script?, init: any = {}) => server.open(init.path ?? "/dynamic", initOf(script, init)),
  };
}

/** Hooks at every event point that note their name in `trace`, and then do what `more` says. */
export const tracing = (trace: string[], more = {}) =>
  Object.fromEntries(
    EVENT_POINTS.map((point) => [
      point,
      (param) => {
        trace.push(point);
        return more[point]?.(param);
      },
    ]),
  );

/** An output filter that passes everything on, and keeps a copy in `seen`. */
export const observer = (seen: Buffer[]) => (param) => {
  const count = param.stream_write_next(param.ptr1);
  if (count > 0) seen.push(Buffer.from(param.ptr1.subarray(0, count)));
  return count;
};

export const textOf = (pieces: Buffer[]) => Buffer.concat(pieces).toString();
export const echo = async (session, tools) => void session.append_resp_body(await tools.body());
