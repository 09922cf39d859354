import { readdirSync, readFileSync, readlinkSync } from "node:fs";

/** In /proc, times are in hundredths of a second. */
const TICK_MS = 10;

const fieldsOf = (stat: string): string[] => stat.slice(stat.lastIndexOf(")") + 2).split(" ");

/**
 * Whether a thread of the process, other than the caller, wants a core or the disk. Time in which one does says
 * nothing about the program, as the machine may be busy with others. Without /proc the answer is no.
 */
export function wantsToRun(pid: number | "self"): boolean {
  try {
    const own = readlinkSync("/proc/thread-self").split("/").at(-1);
    return readdirSync(`/proc/${pid}/task`).some((thread) => thread !== own && isRunnable(pid, thread));
  } catch {
    return false;
  }
}

function isRunnable(pid: number | "self", thread: string): boolean {
  try {
    return "RD".includes(fieldsOf(readFileSync(`/proc/${pid}/task/${thread}/stat`, "latin1"))[0]);
  } catch {
    return false; // It has just ended.
  }
}

/** The processor time that a process has used, or 0 if that cannot be known. */
export function cpuMs(pid: number | "self"): number {
  if (pid === "self") {
    const { user, system } = process.cpuUsage();
    return (user + system) / 1000;
  }
  try {
    const fields = fieldsOf(readFileSync(`/proc/${pid}/stat`, "latin1"));
    return (Number(fields[11]) + Number(fields[12])) * TICK_MS;
  } catch {
    return 0;
  }
}
