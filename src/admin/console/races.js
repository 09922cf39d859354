import { byId, element, redraw, setText } from "./dom.js";

function accessOf({ op, atomic, thread, request, requestLine, locks, stack }) {
  const who = request === null ? "outside a request" : `by ${requestLine ?? `request ${request}`}`;
  const where = thread === 0 ? "on the event loop" : `on thread ${thread}`;
  const rest = ` ${who} ${where}, holding ${locks.join(", ") || "no lock"}`;
  const frames = stack.map(({ file, line, column }) => `${file}:${line}:${column}`).join("\n");
  const heading = element("p", "", element("b", "", atomic ? `atomic ${op}` : op), rest);
  return element("div", "", heading, element("pre", "", frames));
}

function reportOf({ kind, message, accesses }) {
  const heading = element("p", "", element("span", "pill bad", kind), ` ${message}`);
  return element("article", "race", heading, element("div", "accesses", ...accesses.map(accessOf)));
}

export function showRaces({ races }) {
  byId("races").hidden = races === null;
  if (races === null) return;
  setText(byId("race-count"), races.length === 0 ? "none so far" : races.length);
  redraw(byId("race-list"), races, () => races.map(reportOf));
}
