import type { BoardMemory } from "./schedule/board.js";
import type { DetectorMemory } from "./shared/state.js";

/** What each thread needs to join a detector. */
export interface ThreadData extends DetectorMemory {
  readonly exclude: readonly string[];
  /** Given under the controlled scheduler. */
  readonly schedule?: BoardMemory;
  readonly isProgram?: boolean;
}
