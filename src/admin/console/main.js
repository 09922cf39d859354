import { call, forgetToken, hasToken, setToken, takeTokenFromUrl } from "./api.js";
import { showCharts } from "./charts.js";
import { byId, redraw, setPill, setText } from "./dom.js";
import { showErrors } from "./errors.js";
import { moduleView } from "./modules.js";
import { showPools } from "./pools.js";
import { showRaces } from "./races.js";
import { showWorkers } from "./workers.js";

const POLL_MS = 500;
/** How long word of a successful reload stays. A failure stays until the next reload. */
const NEWS_MS = 10_000;

const main = document.querySelector("main");
const views = [showCharts, showPools, showErrors, moduleView(act), showWorkers, showRaces, showControls];
let timer;
let lastPoll = 0;
let paused = false;

function showBanner(id, text, tone = "bad") {
  Object.assign(byId(id), { hidden: !text, className: `banner ${tone}` });
  setText(byId(id), text ?? "");
}

function showControls({ logLevel, logLevels, canReload, lastReload, history }) {
  const select = byId("log-level");
  redraw(select, logLevels, () => logLevels.map((level) => new Option(level)));
  if (document.activeElement !== select) select.value = logLevel;
  byId("reload").hidden = !canReload;
  // The history's clock is the server's, which the browser's may differ from.
  const isNews = lastReload && (!lastReload.ok || history.at(-1).time * 1000 - lastReload.at < NEWS_MS);
  const text = isNews && `${new Date(lastReload.at).toLocaleTimeString()}  ${lastReload.message}`;
  showBanner("last-reload", text || "", lastReload?.ok ? "good" : "bad");
}

function setSignedIn(signedIn) {
  byId("sign-in").hidden = signedIn;
  for (const node of [main, byId("controls"), byId("status"), byId("summary")]) node.hidden = !signedIn;
  if (!signedIn) byId("token").focus();
}

async function poll() {
  clearTimeout(timer);
  const turn = ++lastPoll;
  if (!hasToken()) return setSignedIn(false);
  const { state, error } = await call("GET", "state").then(
    (state) => ({ state }),
    (error) => ({ error }),
  );
  if (turn !== lastPoll) return;
  if (error?.status === 401) {
    forgetToken();
    setText(byId("sign-in-problem"), error.message);
    return setSignedIn(false);
  }
  if (!paused && !document.hidden) timer = setTimeout(poll, POLL_MS);
  setSignedIn(true);
  main.classList.toggle("stale", !state);
  if (state) for (const show of views) show(state);
  else setPill(byId("status"), "bad", error.status ? error.message : "no answer; trying again");
}

async function act(change) {
  showBanner("problem", "");
  await change().catch((error) => showBanner("problem", error.message));
  await poll();
}

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(byId("token").value);
  byId("token").value = "";
  void poll();
});

byId("log-level").addEventListener("change", ({ target }) => {
  void act(() => call("PUT", "log-level", { level: target.value }));
});

byId("pause").addEventListener("click", ({ target }) => {
  paused = !paused;
  Object.assign(target, { ariaPressed: String(paused), textContent: paused ? "Resume" : "Pause" });
  clearTimeout(timer);
  lastPoll++;
  if (!paused) void poll();
});

byId("reload").addEventListener("click", async ({ target }) => {
  target.disabled = true;
  // A reload that fails is told of by the server's state, like one that a signal began.
  await act(() => call("POST", "reload").catch((error) => error.status === 500 || Promise.reject(error)));
  target.disabled = false;
});

document.addEventListener("visibilitychange", () => paused || document.hidden || poll());

function open() {
  takeTokenFromUrl();
  void poll();
}
addEventListener("hashchange", open);
open();
