import { call } from "./api.js";
import { byId, element, keyedList, redraw, setText } from "./dom.js";
import { count, sum } from "./format.js";

function routeLines({ name }, { routes, hooks }) {
  const severalHosts = new Set(routes.map(({ vhost }) => vhost)).size > 1;
  const own = routes.filter(({ handler }) => handler === name);
  const lines = own.map(({ vhost, match }) => (severalHosts ? `${vhost} ${match}` : match));
  const points = hooks.filter(({ order }) => order.some(({ module }) => module === name)).length;
  const notes = [
    own.length > 0 && (own[0].pool === undefined ? "on the event loop" : `in pool ${own[0].pool}`),
    points > 0 && (points === 1 ? "1 hook" : `${points} hooks`),
  ];
  return [lines.join("  "), notes.filter(Boolean).join(", ")];
}

function createModule({ name }, act) {
  let module;
  const toggle = Object.assign(element("input", "switch"), {
    type: "checkbox",
    role: "switch",
    ariaLabel: name,
  });
  toggle.addEventListener("change", async () => {
    const on = toggle.checked;
    const warning = `Switch ${name} off? Its hooks stop running, including any that guard requests.`;
    if (!on && module.hasHooks && !confirm(warning)) {
      toggle.checked = true;
      return;
    }
    toggle.ariaBusy = "true";
    await act(() => call("PUT", `modules/${encodeURIComponent(name)}`, { on }));
    toggle.ariaBusy = null;
  });
  const [about, routes, notes] = [element("div"), element("div", "code"), element("div", "quiet")];
  const [requests, errors] = [element("td", "number"), element("td", "number")];
  const title = element("td", "", element("b", "", name), about);

  return {
    node: element(
      "tr",
      "",
      element("td", "", toggle),
      title,
      element("td", "", routes, notes),
      requests,
      errors,
    ),
    update(latest) {
      module = latest;
      if (!toggle.ariaBusy) toggle.checked = !module.switchedOff && !module.failed;
      toggle.disabled = module.failed;
      title.title = module.path;
      about.className = module.failed ? "bad" : "quiet";
      setText(about, module.failed ? "Its init_pf failed; the log says why" : (module.about ?? ""));
      setText(routes, module.lines[0]);
      setText(notes, module.lines[1]);
      setText(requests, module.requests ? count(module.requests) : "");
      setText(errors, module.errors ? count(module.errors) : "");
      errors.classList.toggle("bad", module.errors > 0);
    },
  };
}

function hookRows({ hooks, modules }) {
  if (hooks.length === 0) return [element("tr", "", element("td", "quiet", "No module has a hook."))];
  return hooks.map(({ point, order }) => {
    const chips = order.map(({ module, priority, enabled }) => {
      const { switchedOff, failed } = modules.find(({ name }) => name === module);
      const note = enabled ? ` ${priority}` : ` ${priority}, after enable_hook`;
      return element(
        "span",
        switchedOff || failed ? "chip off" : "chip",
        module,
        element("span", "quiet", note),
      );
    });
    return element("tr", "", element("td", "code point", point), element("td", "", ...chips));
  });
}

/** @param act runs a change, and shows its failure. */
export function moduleView(act) {
  const showList = keyedList(
    byId("modules"),
    ({ name }) => name,
    (module) => createModule(module, act),
  );
  return ({ server, workers }) => {
    if (!server) return;
    const total = (name, key) => sum(workers, ({ handled }) => handled?.[name]?.[key] ?? 0);
    showList(
      server.modules.map((module) => ({
        ...module,
        lines: routeLines(module, server),
        hasHooks: server.hooks.some(({ order }) => order.some((hook) => hook.module === module.name)),
        requests: total(module.name, "requests"),
        errors: total(module.name, "errors"),
      })),
    );
    redraw(byId("hooks"), server, hookRows);
  };
}
