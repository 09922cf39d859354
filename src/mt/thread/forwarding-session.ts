import { BaseSession } from "../../session/base-session.js";
import type { ForwardedCall } from "../messages.js";

/** The calls that a thread simply has the loop's session make. Each costs a round trip. */
export abstract class ForwardingSession extends BaseSession {
  protected abstract forward<T>(name: ForwardedCall, ...args: unknown[]): T;

  get_req_env(name: string): string | undefined {
    return this.forward("get_req_env", name);
  }

  get_req_trailers(): [string, string][] {
    return this.forward("get_req_trailers");
  }

  send_early_hints(headers: Record<string, string | readonly string[]>): number {
    return this.forward("send_early_hints", headers);
  }

  set_resp_trailer(name: string, value: string | number): number {
    return this.forward("set_resp_trailer", name, value);
  }

  set_resp_wait_full_body(): void {
    this.forward("set_resp_wait_full_body");
  }

  set_force_mime_type(type: string): void {
    this.forward("set_force_mime_type", type);
  }

  enable_hook(on: boolean, hookPoints: readonly number[]): number {
    return this.forward("enable_hook", on, hookPoints);
  }

  get_hook_flag(hookPoint: number): number {
    return this.forward("get_hook_flag", hookPoint);
  }

  is_suspended(): boolean {
    return this.forward("is_suspended");
  }

  resume(code?: number): number {
    return this.forward("resume", code);
  }

  get_module_data<T>(level: number): T | undefined {
    return this.forward("get_module_data", level);
  }

  init_file_type_mdata(path: string): number {
    return this.forward("init_file_type_mdata", path);
  }

  cancel_event(id: number): number {
    return this.forward("cancel_event", id);
  }

  set_access_log(on: boolean): void {
    this.forward("set_access_log", on);
  }

  is_access_log_on(): boolean {
    return this.forward("is_access_log_on");
  }
}
