// A request and its response alone, with stand-ins for the connection, the transport and the handler.
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { RequestFlow } from "../../dist/core/request/request-flow.js";
import { RequestState } from "../../dist/core/request/request-state.js";
import { ResponseProgress, ResponseState } from "../../dist/core/response/response-state.js";
import * as lsi from "../../dist/index.js";
import { BufferBudget } from "../../dist/session/buffer-budget.js";
import { RequestHead } from "../../dist/session/request-head.js";

function standIns(hooks: Record<number, (param) => unknown> = {}, bodyLength = 0) {
  const calls: string[] = [];
  const errors: unknown[] = [];
  const log = { error: ({ err }) => errors.push(err), warn() {}, info() {}, debug() {} };
  const reqhandler = { on_clean_up: () => calls.push("clean-up") };
  const module = { index: 0, name: "m", api: { get_module_name: () => "m" }, definition: { reqhandler } };
  const table = Array.from({ length: lsi.LSI_HKPT_HTTP_END + 1 }, (_, point) =>
    hooks[point] ? [{ module, point, cb: hooks[point], flag: lsi.LSI_FLAG_ENABLED }] : [],
  );
  const hookMask = Object.keys(hooks).reduce((mask, point) => mask | (1 << Number(point)), 0);
  const scope = { active: [true], hookMask, handlerModule: module };
  const core = {
    config: { limits: { maxHeaderSize: 1024, maxReqBody: 1024 } },
    logs: { child: () => log },
    routes: { server: scope },
    modules: [module],
    hooks: table,
    buffers: new BufferBudget(Infinity),
  };
  const runs: any[] = [];
  const createRun = () => {
    const run = {
      running: true,
      holdsRequest: true,
      start: () => calls.push("start"),
      cancel: () => calls.push("cancel"),
      onBodyReadable() {},
      onResponseRoom() {},
    };
    runs.push(run);
    return run;
  };
  const transport: any = {
    bodyLength,
    canAnswer: true,
    framing: 1,
    readBody: (sink) => (transport.sink = sink),
    setBodyPaused() {},
    sendFramed: () => calls.push("head framed"),
    sendWhole: ({ status }) => calls.push(`head ${status}`),
    writeHead: ({ status }) => calls.push(`head ${status}`),
    write() {},
    cut: () => calls.push("cut"),
  };
  const traffic = {
    nextId: () => 1,
    handlerOf: () => ({ module, createRun }),
    report: () => calls.push("report"),
  };
  const connection = { core, scope, traffic, isOwn: true, exchanges: [], remove: () => calls.push("remove") };
  const request = new RequestHead("GET", "/", "1.1", []);
  const flow: any = new RequestFlow(connection as any, transport, request, {} as any, undefined);
  const letGo = () => {
    const run = runs.at(-1);
    if (!run?.holdsRequest) return;
    run.running = run.holdsRequest = false;
    if (flow.runCancelled || flow.closed) flow.handlerLetGo();
    else flow.handlerReturned(0);
  };
  return { flow, calls, errors, core, transport, letGo, state: () => RequestState[flow.state] };
}

const FRAMED = Buffer.from("HTTP/1.1 201 Created\r\nContent-Length: 2\r\nConnection: close\r\n\r\nok");
const sendFramed = ({ response }) => response.sendFramed(201, FRAMED, 0, FRAMED.length - 2, 2);

describe("a request", () => {
  test("is in each state in turn", () => {
    const seen: string[] = [];
    const note = () => void seen.push(state());
    const points = [
      lsi.LSI_HKPT_HTTP_BEGIN,
      lsi.LSI_HKPT_URI_MAP,
      lsi.LSI_HKPT_HTTP_AUTH,
      lsi.LSI_HKPT_RCVD_REQ_BODY,
      lsi.LSI_HKPT_HTTP_END,
    ];
    const { flow, letGo, state } = standIns(Object.fromEntries(points.map((point) => [point, note])));
    for (const step of [() => flow.begin(), () => flow.close(), letGo]) {
      step();
      note();
    }
    expect(seen.join(" ")).toBe("Received Mapping Authorizing AwaitingBody Handling Closed Ending Finished");
  });

  test("with no hook makes no body, head or extras, and its framed response goes as it is", () => {
    const { flow, calls } = standIns();
    flow.connection.core.modules[0].definition.reqhandler.on_clean_up = undefined;
    flow.begin();
    sendFramed(flow);
    expect([calls, flow.response.status, flow.wire.bodyBytes]).toEqual([["start", "head framed"], 201, 2]);
    expect([flow.existingBody, flow.existingExtras, flow.response.existingHead]).toEqual([
      undefined,
      undefined,
      undefined,
    ]);
  });

  test("shows a framed response to a hook that is on by the time that it comes", () => {
    const seen: unknown[] = [];
    const look = ({ session }) => void seen.push(session.get_resp_header("content-length"));
    const { flow, calls } = standIns({ [lsi.LSI_HKPT_SEND_RESP_HEADER]: look });
    flow.begin();
    expect(flow.response.framing).toBe(0);
    sendFramed(flow);
    expect([seen, calls]).toEqual([["2"], ["start", "head 201"]]);
  });

  test("does not start again until its handler has let go", () => {
    const { flow, calls, letGo, state } = standIns();
    flow.begin();
    flow.reroute({ kind: "internal", uri: "/other" });
    flow.followRedirect();
    expect([state(), calls]).toEqual(["Restarting", ["start", "cancel"]]);
    letGo();
    expect([state(), calls]).toEqual(["Handling", ["start", "cancel", "clean-up", "start"]]);
  });

  test("cannot make a move that is not in the table", () => {
    const { flow } = standIns();
    flow.close();
    expect(() => flow.moveTo(RequestState.Handling)).toThrow("A request cannot go from Finished to Handling");
  });

  test("is answered at most once and ends exactly once, whatever happens in whatever order", () => {
    const whenWanted =
      (act) =>
      ({ flow }) =>
        flow.run && !flow.runCancelled && !flow.closed && !flow.response.ended && act(flow);
    const steps = {
      append: whenWanted(({ response }) => response.appendLatin1("x")),
      flush: whenWanted(({ response }) => response.flush()),
      end: whenWanted(({ response }) => response.end()),
      framed: whenWanted((flow) => flow.isRedirecting || flow.response.committed || sendFramed(flow)),
      fail: ({ flow }) => flow.fail(500, false),
      redirect: ({ flow }) => flow.reroute({ kind: "internal", uri: `${flow.request.uri}a` }),
      leave: ({ flow }) => flow.reroute({ kind: "external", status: 302, location: "/" }),
      follow: ({ flow }) => flow.followRedirect(),
      resume: ({ flow, core }) => flow.resume(core.modules[0]),
      deny: ({ flow, core }) => flow.resume(core.modules[0], lsi.LSI_DENY),
      body({ transport }) {
        transport.sink?.receive(new Uint8Array(1));
        transport.sink?.receiveEnd();
        transport.sink = undefined;
      },
      letGo: ({ letGo }) => letGo(),
      close: ({ flow }) => flow.close(),
    };
    const eventPoints = [4, 5, 6, 7, 9, 10, 12, 13, 14];
    const property = fc.property(
      fc.subarray(eventPoints, { maxLength: 3 }),
      fc.constantFrom(0, 1),
      fc.array(fc.constantFrom(...Object.keys(steps)), { minLength: 6, maxLength: 20 }),
      (suspending, bodyLength, names) => {
        const rig = standIns(
          Object.fromEntries(suspending.map((point) => [point, () => lsi.LSI_SUSPEND])),
          bodyLength,
        );
        rig.flow.begin();
        for (const name of [...names, "close", "letGo"]) steps[name](rig);
        const count = (start) => rig.calls.filter((call) => call.startsWith(start)).length;
        expect(rig.errors.filter(Boolean)).toEqual([]);
        expect(count("head")).toBeLessThanOrEqual(1);
        expect([rig.state(), count("report"), count("remove"), count("clean-up")]).toEqual([
          "Finished",
          1,
          1,
          count("start"),
        ]);
        expect(rig.core.buffers.used).toBe(0);
      },
    );
    fc.assert(property, { seed: 11, numRuns: Number(process.env.RUNS ?? 2000) });
  });
});

describe("a response", () => {
  const after = (marks: string) => {
    const response: any = new ResponseProgress();
    for (const mark of marks.split(" ")) response[`mark${mark}`]();
    return response;
  };

  test.each([
    ["Ended", "Ended", true, false],
    ["Hooked", "Hooked", false, false],
    ["Hooked Ended", "HookedEnded", true, false],
    ["Ended Hooked HeadSent", "Draining", true, true],
    ["HeadSent", "Streaming", false, true],
    ["HeadSent Ended Sent", "Sent", true, true],
    ["HeadSent Dropped", "Dropped", false, true],
    ["HandedOff", "HandedOff", true, true],
  ])("after %s is %s", (marks, name, ended, headSent) => {
    const response = after(marks);
    expect([ResponseState[response.state], response.ended, response.headSent]).toEqual([
      name,
      ended,
      headSent,
    ]);
  });

  test.each([
    "Ended Ended",
    "HeadSent Hooked",
    "HeadSent Sent",
    "Sent Dropped",
    "Dropped Ended",
    "Hooked HandedOff",
  ])("cannot go %s", (marks) => expect(() => after(marks)).toThrow("A response cannot go from"));
});
