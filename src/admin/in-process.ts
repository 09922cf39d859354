import { Agent } from "./agent.js";
import { AdminListener } from "./listener.js";
import type { WatchedEngine } from "./watched.js";

/** Opens the admin listener of an engine that has no controller. If it cannot, the engine is closed. */
export async function attachAdmin(engine: WatchedEngine): Promise<{ close(): void }> {
  const { config, logs } = engine.core;
  const agent = new Agent(engine, true);
  const listener = new AdminListener({
    logs,
    logLevel: () => config.log.level,
    races: () => engine.race?.reports(),
  });
  listener.fleet.add({ pid: process.pid, ask: (question, ...args) => agent.answer(question, args) });
  try {
    await listener.configure(config.admin);
  } catch (error) {
    agent.close();
    await engine.close();
    throw error;
  }
  listener.announce();
  return {
    close() {
      agent.close();
      listener.close();
    },
  };
}
