import { AFTERMATH, type RaceProbe, type RequestTag } from "../../session/race-probe.js";
import { newClock } from "../shared/timeline.js";
import { Actor } from "./actor.js";
import type { Checker } from "./checker.js";
import { type Labels, labelsFor } from "./crossing.js";
import { currentActor, runAs } from "./current-actor.js";

const incoming = newClock();
const incomingBytes = Buffer.from(incoming.buffer, incoming.byteOffset, incoming.byteLength);

function caughtUp(actor: Actor): Actor {
  if (actor.unreadToken === undefined) return actor;
  incomingBytes.write(actor.unreadToken, "base64");
  actor.unreadToken = undefined;
  actor.acquire(incoming);
  return actor;
}

/** Gives each request an actor of its own, and draws the only edges that the engine draws. */
export class Probe implements RaceProbe {
  /** In a pool thread: covers the requests that have ended there. */
  private readonly ended = newClock();

  constructor(protected checker: Checker | undefined) {}

  run<T>(request: RequestTag | undefined, callback: () => T): T {
    const { checker } = this;
    if (checker === undefined) return callback();
    if (request === AFTERMATH) return runAs(new Actor(checker.state, undefined, true), callback);
    if (request !== undefined) return runAs(caughtUp(this.actorOf(checker, request)), callback);
    // A timer comes after the request that set it.
    const starter = currentActor();
    if (checker.isLoop && starter?.state === checker.state) checker.background.follow(starter);
    return runAs(checker.background, callback);
  }

  release(request: RequestTag): string | null {
    if (this.checker === undefined) return null;
    const actor = caughtUp(this.actorOf(this.checker, request));
    actor.closeEpoch();
    if (actor.knowsNothing) return null;
    incoming.set(actor.clock);
    return incomingBytes.toString("base64");
  }

  acquire(request: RequestTag, token: unknown): void {
    if (this.checker === undefined || typeof token !== "string") return;
    const actor = this.actorOf(this.checker, request);
    // Each token covers the one before it, and most requests run no more code on the loop.
    actor.unreadToken = token;
    if (!this.checker.isLoop) caughtUp(actor);
  }

  end(request: RequestTag): void {
    if (this.checker?.isLoop === false) (request.actor as Actor | undefined)?.release(this.ended);
  }

  windDown(): void {
    this.checker?.background.acquire(this.checker.isLoop ? this.checker.state.timeline.now : this.ended);
  }

  label(value: unknown): Labels | undefined {
    return this.checker && labelsFor(this.checker, value);
  }

  adopt(labels: unknown): void {
    for (const [buffer, name, identity] of (labels ?? []) as Labels)
      this.checker?.watch(buffer, name, identity);
  }

  /** From now on callbacks just run. */
  close(): void {
    this.checker = undefined;
  }

  protected actorOf(checker: Checker, request: RequestTag): Actor {
    let actor = request.actor as Actor | undefined;
    if (actor === undefined) {
      actor = new Actor(checker.state, request);
      request.actor = actor;
      checker.isStarting = false;
      if (!checker.isLoop) actor.follow(checker.background);
      this.met(actor, request);
    }
    return actor;
  }

  /** A request has come to this side. */
  protected met(_actor: Actor, _request: RequestTag): void {}
}
