import { byId, element, keyedList, redraw, setText } from "./dom.js";
import { count } from "./format.js";
import { framesOf } from "./frames.js";

function createError() {
  const [time, times] = [element("span", "quiet"), element("span", "quiet number")];
  const [status, message, request] = [element("span"), element("span", "clip"), element("span", "code clip")];
  const body = element("div", "stack");
  return {
    node: element("details", "error", element("summary", "", time, status, message, request, times), body),
    update(error) {
      const line = error.method ? `${error.method} ${error.url}` : "";
      setText(time, new Date(error.time).toLocaleTimeString());
      status.className = "pill bad";
      setText(status, error.status ?? "log");
      setText(message, [error.module, error.message ?? "nothing was logged"].filter(Boolean).join(": "));
      setText(request, line);
      setText(times, error.count > 1 ? `${count(error.count)} times` : "");
      const where = `Process ${error.pid}${error.session ? `, session ${error.session}` : ""}`;
      const text = [line, error.message, error.stack].filter(Boolean).join("\n");
      redraw(body, [where, text], () => [
        element("p", "quiet", where),
        element("pre", "", ...framesOf(text)),
      ]);
    },
  };
}

const keyOf = ({ module, message, status }) => JSON.stringify([module, message, status]);
const showList = keyedList(byId("error-list"), keyOf, createError);

export function showErrors({ errors, limits }) {
  setText(byId("error-count"), errors.length === 0 ? "none so far" : "");
  showList(errors);
  redraw(byId("limits"), limits, () =>
    Object.entries(limits).map(([name, hits]) =>
      element("span", "warm", element("b", "", count(hits)), ` over ${name}`),
    ),
  );
}
