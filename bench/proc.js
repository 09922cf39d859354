// What Linux says of a server: its first process and that one's children.
import { readdirSync, readFileSync } from "node:fs";

const read = (path) => readFileSync(`/proc/${path}`, "utf8");
const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);
const family = (pid) => [pid, ...(read(`${pid}/task/${pid}/children`).match(/\d+/g) ?? [])];
const megabytes = (file, field) =>
  (Number(new RegExp(`${field}:\\s*(\\d+)`).exec(read(file))[1]) * 1024) / 1e6;

/** Pages that two of its processes share, such as Node's own code, count once. */
export function memoryMb(pid) {
  const [first, ...rest] = family(pid).reverse();
  return megabytes(`${first}/status`, "VmRSS") + sum(rest.map((id) => megabytes(`${id}/status`, "RssAnon")));
}

/** The same, with the serving process at its peak. */
export function peakMemoryMb(pid) {
  const worker = family(pid).at(-1);
  return memoryMb(pid) + megabytes(`${worker}/status`, "VmHWM") - megabytes(`${worker}/status`, "VmRSS");
}

export function cpuMs(pid) {
  const tasks = family(pid).flatMap((id) =>
    readdirSync(`/proc/${id}/task`).map((task) => `${id}/task/${task}`),
  );
  return sum(tasks.map((task) => Number.parseInt(read(`${task}/schedstat`), 10))) / 1e6;
}
