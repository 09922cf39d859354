// Each pool, with a row for each of its threads in every worker.
import { call } from "./api.js";
import { byId, element, keyedList, redraw, setPill, setText } from "./dom.js";
import { count, duration, plural, sum } from "./format.js";
import { framesOf } from "./frames.js";

const PROFILE_SECONDS = 5;

const STATES = {
  starting: ["plain", "starting"],
  idle: ["plain", "idle"],
  running: ["good", "running"],
  reading: ["accent", "blocked on read"],
  writing: ["accent", "blocked on write"],
  locked: ["bad", "blocked on lock"],
  sleeping: ["violet", "sleeping"],
  calling: ["warm", "blocked on call"],
};

const COLUMNS = [
  ["Thread", "thread"],
  ["State", "state"],
  ["In flight", "number held"],
  ["Request", ""],
  ["Module", "module"],
  ["For", "number time"],
  ["Served", "number served"],
];

const COUNTERS = [
  ["queued", "queued", "warm"],
  ["waitingUploads", "uploads waiting", "warm"],
  ["completed", "done", ""],
  ["refused", "refused", "bad"],
  ["queueTimeouts", "queue timeouts", "bad"],
  ["runTimeouts", "run timeouts", "bad"],
  ["deaths", "deaths", "bad"],
  ["stuck", "stuck", "bad"],
];

async function readStack({ pid, id, request }, into) {
  const about = request ? `${request.method} ${request.url}` : "no request";
  into.replaceChildren(element("p", "quiet", "Reading the stack…"));
  try {
    const { stack } = await call("GET", `workers/${pid}/threads/${id}/stack`);
    const frames = framesOf(stack);
    const heading = `Stack at ${new Date().toLocaleTimeString()}, with ${about}`;
    into.replaceChildren(element("p", "quiet clip", heading), element("pre", "", ...frames));
  } catch (error) {
    into.replaceChildren(element("p", "bad", error.message));
  }
}

function createThread() {
  let thread;
  const opener = element("button", "opener");
  const pill = element("span");
  const [held, request, module, time, served] = ["number", "code clip", "clip", "number", "number"].map(
    (name) => element("td", name),
  );
  const row = element("tr", "thread", element("td", "", opener), element("td", "", pill));
  row.append(held, request, module, time, served);
  const stack = Object.assign(element("td", "stack"), { colSpan: COLUMNS.length });
  const stackRow = Object.assign(element("tr", "", stack), { hidden: true });
  Object.assign(opener, { type: "button", title: "Show this thread's stack", ariaExpanded: "false" });
  row.addEventListener("click", () => {
    stackRow.hidden = !stackRow.hidden;
    opener.ariaExpanded = String(!stackRow.hidden);
    if (!stackRow.hidden) void readStack(thread, stack);
  });

  return {
    node: element("tbody", "", row, stackRow),
    update(latest) {
      thread = latest;
      const job = thread.request;
      row.classList.toggle("stale", !thread.answering);
      setText(opener, thread.label);
      setPill(pill, ...STATES[thread.state]);
      setText(held, count(thread.inFlight));
      held.classList.toggle("quiet", !job);
      setText(request, job ? `${job.method} ${job.url}` : "");
      request.title = job ? `Session ${job.session}: ${job.url}` : "";
      setText(module, job?.module ?? "");
      setText(time, job ? duration(job.ms) : "");
      time.classList.toggle("bad", thread.inFlight === 1 && job?.ms > thread.runTimeout / 2);
      setText(served, count(thread.served));
    },
  };
}

function profileButton(name, problem) {
  const label = "CPU profile";
  const button = Object.assign(element("button", "", label), { type: "button" });
  button.title = `Records ${PROFILE_SECONDS} s. Load the file in the Performance panel of Chrome's developer tools.`;
  button.addEventListener("click", async () => {
    Object.assign(button, { disabled: true, textContent: "Recording…" });
    setText(problem, "");
    try {
      const path = `pools/${encodeURIComponent(name)}/profile?seconds=${PROFILE_SECONDS}`;
      const href = URL.createObjectURL(
        new Blob([JSON.stringify(await call("GET", path, undefined, 30_000))]),
      );
      const time = new Date().toISOString().replace(/[-:]|\..*/g, "");
      Object.assign(element("a"), { href, download: `${name}-${time}.cpuprofile` }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
    } catch (error) {
      setText(problem, error.message);
    }
    Object.assign(button, { disabled: false, textContent: label });
  });
  return button;
}

function createPool({ name }) {
  const size = element("span", "quiet");
  const counters = element("div", "counters");
  const headings = COLUMNS.map(([title, className]) => element("th", className, title));
  const head = element("thead", "", element("tr", "", ...headings));
  const table = element("table", "threads");
  const showThreads = keyedList(
    table,
    (thread) => (thread === head ? "head" : `${thread.pid}/${thread.id}`),
    (thread) => (thread === head ? { node: head, update() {} } : createThread()),
  );
  const problem = Object.assign(element("p", "bad"), { role: "alert" });
  const heading = element("h2", "", `Pool ${name} `, size);
  const title = element("div", "title", heading, counters, profileButton(name, problem));

  return {
    node: element("section", "card pool", title, problem, element("div", "scroll", table)),
    update({ shares, threads, limit }) {
      const busy = threads.filter(({ request }) => request).length;
      const text = `${busy} of ${plural(threads.length, "thread")} busy`;
      setText(size, threads.length === 0 ? "starts with its first request" : `${text}, limit ${limit}`);
      const totals = COUNTERS.map(([key]) => sum(shares, (share) => share[key]));
      redraw(counters, totals, () =>
        COUNTERS.map(([, label, tone], index) =>
          element(
            "span",
            totals[index] > 0 ? tone : "quiet",
            element("b", "", count(totals[index])),
            ` ${label}`,
          ),
        ),
      );
      showThreads(threads.length === 0 ? [] : [head, ...threads]);
    },
  };
}

const showList = keyedList(byId("pools"), ({ name }) => name, createPool);

export function showPools({ server, workers }) {
  const pools = Object.entries(server?.pools ?? {}).map(([name, { maxThreads, runTimeout }]) => {
    const owners = workers.filter(({ stats }) => stats?.pools[name]);
    const threads = owners.flatMap(({ pid, answering, stats }) =>
      stats.pools[name].threads.map((thread) => {
        const label = workers.length > 1 ? `${pid} / ${thread.id}` : String(thread.id);
        return { ...thread, pid, answering, runTimeout, label };
      }),
    );
    const shares = owners.map(({ stats }) => stats.pools[name]);
    return { name, shares, threads, limit: maxThreads * owners.length };
  });
  showList(pools);
}
