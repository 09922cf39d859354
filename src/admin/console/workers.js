import { byId, element, keyedList, setPill, setText } from "./dom.js";
import { count, duration, megabytes, plural } from "./format.js";

const TONES = { starting: "plain", serving: "good", draining: "warm" };

function createWorker({ pid }) {
  const pill = element("span");
  const cells = [0, 1, 2, 3].map(() => element("td", "number"));
  return {
    node: element("tr", "", element("td", "", String(pid)), element("td", "", pill), ...cells),
    update({ answering, phase, trouble, uptime, rss, stats }) {
      if (answering && phase === "serving" && trouble) setPill(pill, "bad", "cannot serve");
      else if (answering) setPill(pill, TONES[phase], phase);
      else setPill(pill, "bad", "loop blocked");
      if (!stats) return;
      const texts = [
        duration(uptime * 1000),
        megabytes(rss),
        count(stats.connections),
        count(stats.requests),
      ];
      for (const [index, text] of texts.entries()) setText(cells[index], text);
    },
  };
}

const showList = keyedList(byId("workers"), ({ pid }) => pid, createWorker);

export function showWorkers({ workers, workerDeaths, uptime, races }) {
  showList(workers);
  setText(byId("worker-deaths"), workerDeaths > 0 ? `${count(workerDeaths)} died` : "");

  const serving = workers.filter(({ answering, phase }) => answering && phase === "serving");
  const trouble = serving.find((worker) => worker.trouble)?.trouble;
  const blocked = workers.filter(({ answering }) => !answering).length;
  if (blocked > 0) setPill(byId("status"), "bad", `${plural(blocked, "worker")} blocked`);
  else if (serving.length === 0) setPill(byId("status"), "bad", "not serving");
  else if (trouble) setPill(byId("status"), "bad", trouble);
  else setPill(byId("status"), "good", "serving");
  const facts = [
    ...(serving.at(-1)?.urls ?? []),
    `up ${duration(uptime * 1000)}`,
    ...(races ? [`race detector on: ${plural(races.length, "report")}`] : []),
  ];
  setText(byId("summary"), facts.join("  ·  "));
}
