import assert from "node:assert";

/** The moves that a state machine may make. Its states are the members of a numeric enum. */
export class Transitions<State extends number> {
  /** By state: a bit for each state that may follow it. */
  private readonly allowed: number[] = [];

  constructor(
    private readonly subject: string,
    private readonly names: Record<number, string>,
    table: Record<State, readonly State[]>,
  ) {
    for (const [from, targets] of Object.entries<readonly State[]>(table))
      this.allowed[Number(from)] = targets.reduce((bits, to) => bits | (1 << to), 0);
  }

  /** Returns `to`. A move that is not in the table is a bug in the engine, and throws. */
  check(from: State, to: State): State {
    if ((this.allowed[from] & (1 << to)) === 0)
      assert.fail(`${this.subject} cannot go from ${this.names[from]} to ${this.names[to]}`);
    return to;
  }
}
