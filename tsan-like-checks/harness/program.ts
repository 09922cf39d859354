import type { LoopApi, Session, ThreadApi } from "heddle";

/** What a program works with. Names are its own, so programs do not disturb each other. */
export function kitFor(program: string, api: ThreadApi | LoopApi, session?: Session) {
  const own = (name: string) => `${program}/${name}`;
  const buffer = (name: string, bytes: number) => api.shared_buffer(own(name), bytes);
  const memory = buffer("memory", 256);
  const stage = new Int32Array(buffer("stage", 4));
  const pool = () => api.shm_pool_init(own("pool"), 1 << 16);
  return {
    api: api as LoopApi,
    session: session as any,
    buffer,
    /** Four views of the same 256 bytes. */
    words: new Int32Array(memory),
    bytes: new Uint8Array(memory),
    buf: Buffer.from(memory),
    view: new DataView(memory),
    /** Other memory, for flags and home-made locks. */
    flags: new Int32Array(buffer("flags", 64)),
    mutex: (name = "mutex") => api.mutex(own(name)),
    spinlock: () => api.spinlock(own("spinlock")),
    rwlock: (name = "rwlock") => api.rwlock(own(name)),
    semaphore: (permits: number) => api.semaphore(own("semaphore"), permits),
    condition: () => api.condition(own("condition")),
    barrier: (parties: number) => api.barrier(own("barrier"), parties),
    once: (name = "once") => api.once(own(name)),
    pool,
    table: (options?: object) => api.shm_htable_init(pool(), own("table"), options),
    /** `reach` and `until` fix the schedule of requests that run together, unseen by the detector. */
    reach(step: number) {
      stage[0] = step; // heddle-race-ignore
    },
    until(step: number) {
      // heddle-race-ignore
      while (stage[0] < step) (session as any).sleep(1);
    },
  };
}

export type Kit = ReturnType<typeof kitFor>;
export type Step = (kit: Kit) => unknown;

/** One request. A bare function is its threaded handler. */
export interface Request {
  thread?: Step;
  /** A handler on the loop, in place of `thread`. */
  loop?: Step;
  hook?: Step;
  /** Run by `session.create_event("step")`. */
  event?: Step;
  cleanUp?: Step;
}

/**
 * A program's reports must be of the kind that `verdict` says, and must name exactly those of its lines that
 * end in `// here`.
 */
export interface Program {
  verdict: "clean" | "data-race" | "lock-order" | "lock-misuse" | "use-after-free";
  requests: (Step | Request)[];
  /** By default each request ends before the next is sent. "any" is tried both ways. */
  schedule?: "in turn" | "together" | "any";
  init?: Step;
  threadInit?: Step;
}

export type Programs = Record<string, Program>;

export const twice = <T>(request: T): T[] => [request, request];

export function check(condition: unknown): void {
  if (!condition) throw new Error("The program did not run as it was meant to.");
}
