import { invalidArgument } from "../api/arguments.js";
import type { Module } from "../api/module.js";

export function checkEventName({ events = {} }: Module, name: string): void {
  if (typeof name === "string" && Object.hasOwn(events, name)) return;
  const known = Object.keys(events).join(", ") || "it has none";
  throw invalidArgument("create_event's name", `one of the module's events (${known})`, name);
}
