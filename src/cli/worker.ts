// The entry point of a worker process. It runs one engine, as the controller tells it to.
import cluster from "node:cluster";
import { BroadcastChannel } from "node:worker_threads";
import type { Agent } from "../admin/agent.js";
import { LSI_HKPT_WORKER_INIT } from "../api/constants.js";
import type { ResolvedConfig, ResolvedListener } from "../config/resolved.js";
import { takeOverStdio } from "../diagnostics/stdio.js";
import type { Engine } from "../server.js";
import { ORPHAN_FDS } from "./channels.js";
import { applyEnv, type EnvChanges } from "./environment.js";
import { loadNow } from "./load-now.js";
import { watchLoop } from "./loop-watch.js";
import { type FromWorker, failure, isOurs, keyedReports, PROTOCOL, type ToWorker } from "./messages.js";

/** How long requests get to finish once the controller is gone. */
const ORPHAN_GRACE = 2000;
/** Races are passed on as they are found, so that a worker that is killed does not take them along. */
const RACE_REPORT_INTERVAL = 500;

let engine: Engine | undefined;
let agent: Agent | undefined;
let listeners: ResolvedListener[] = [];
let starting: Promise<void> | undefined;
let stopping: Promise<void> | undefined;
let racesSent = 0;

function send(message: FromWorker): void {
  if (process.connected) process.send?.(message, () => {});
}

function fail(error: unknown): void {
  send(failure(error));
}

function sendRaces(): void {
  const reports = keyedReports(engine?.race);
  if (reports.length > racesSent) send({ heddle: "races", reports });
  racesSent = reports.length;
}

async function start(config: ResolvedConfig, env: EnvChanges): Promise<void> {
  applyEnv(env);
  const sources = new BroadcastChannel("heddle:source");
  sources.onmessage = (event) => send({ heddle: "source", file: (event as { data: string }).data });
  if (process.env.HEDDLE_INSPECT) await (await import("../debug/in-worker.js")).openInspector();
  listeners = config.listeners;
  engine = await (await server).startEngine(config);
  if (engine.race) setInterval(sendRaces, RACE_REPORT_INTERVAL).unref();
  await engine.runLifecycle(LSI_HKPT_WORKER_INIT);
  if (config.admin) agent = new (await import("../admin/agent.js")).Agent(engine);
  send({ heddle: "ready", sources: engine.sources, broken: brokenParts(engine), hasAgent: !!agent });
}

function brokenParts(engine: Engine): string[] {
  return [
    ...engine.core.modules.flatMap((module) =>
      module.failed || engine.pools.failedInThreads.has(module) ? `module ${module.name}` : [],
    ),
    ...Object.entries(engine.stats().pools).flatMap(([name, { deaths }]) =>
      deaths > 0 ? `pool ${name}` : [],
    ),
  ];
}

async function listen(ports: number[]): Promise<void> {
  if (!engine || stopping) return;
  for (const [index, listener] of listeners.entries()) listener.port = ports[index];
  await engine.listen();
  send({ heddle: "listening", urls: engine.urls });
  const { log, core } = engine;
  const { loopTimeout } = core.config.limits;
  if (loopTimeout > 0)
    watchLoop(loopTimeout, (err) => log.warn({ err }, "limits.loopTimeout is not enforced"));
}

function stop(idleGrace: number): Promise<void> {
  stopping ??= (async () => {
    await starting;
    setImmediate(send, { heddle: "draining" } as const);
    await engine?.close({ idleGrace });
    sendRaces();
    send({ heddle: "stopped" });
  })();
  return stopping;
}

function endAsOrphan(): void {
  void stop(0).then(() => process.exit());
  setTimeout(() => process.exit(), ORPHAN_GRACE);
  // An exit waits for a thread that is in a native call, and nobody is left to end that wait.
  process.on("exit", () => process.kill(process.pid, "SIGKILL"));
}

takeOverStdio(ORPHAN_FDS);
process.on("message", (message) => {
  if (!isOurs<ToWorker>(message)) return;
  if (message.heddle === "start") starting = start(message.config, message.env).catch(fail);
  else if (message.heddle === "listen") starting = listen(message.ports).catch(fail);
  else if (message.heddle === "stop") void stop(message.idleGrace);
  else if (message.heddle === "exit") process.exit();
  else if (message.heddle === "ask") {
    const { id, question, args } = message;
    agent?.answer(question, args).then(
      (answer) => send({ heddle: "answer", id, answer }),
      (err) => engine?.log.error({ err }, "The admin listener's question failed"),
    );
  }
});
process.on("exit", () => {
  sendRaces();
  send({
    heddle: "exiting",
    lastWords: agent?.lastWords(),
  });
});

// A terminal signals the whole process group. What follows is for the controller to decide.
process.on("SIGINT", () => {});
process.on("SIGHUP", () => {});
process.on("SIGTERM", () => void stop(0));

// Otherwise node:cluster exits the moment the controller is gone, and no clean-up runs.
if (cluster.worker) cluster.worker.exitedAfterDisconnect = true;
process.on("disconnect", endAsOrphan);

send({ heddle: "booted", protocol: PROTOCOL });
process.setSourceMapsEnabled(true);
// The engine's code loads while the controller is still busy with the configuration.
const server = loadNow<typeof import("../server.js")>("../server.js");
