import { threadId } from "node:worker_threads";
import type { L4Session } from "../../api/session.js";
import { certificateOf } from "../../session/client-certificate.js";
import type { Peer } from "../../session/request-head.js";
import type { HookHost } from "../hooks/hook-host.js";
import { L4_POINTS } from "../modules/hook-table.js";
import type { LoadedModule } from "../modules/loaded-module.js";

/** One module's view of a connection. */
export function createConnectionSession(
  connection: HookHost<L4Session> & { readonly peer: Peer },
  module: LoadedModule,
): L4Session {
  const { peer, core, id } = connection;
  return {
    api: module.api,
    log: core.logs.child({ module: module.name, connection: id, thread: threadId }),
    get_client_ip: () => peer.ip,
    get_client_certificate: () => certificateOf(peer),
    get_local_sockaddr: () => ({ address: peer.localIp, port: peer.localPort }),
    get_config: () => connection.scope.configs[module.index],
    get_module_data: <T>(level: number) => connection.getData(module, level) as T | undefined,
    set_module_data: (level, value) => connection.setData(module, level, value),
    free_module_data: (level) => connection.setData(module, level, undefined),
    enable_hook: (on, hookPoints) => connection.enableHooks(module, on, hookPoints, L4_POINTS),
    get_hook_flag: (hookPoint) => connection.hookFlags(hookPoint),
    is_suspended: () => connection.isSuspended,
    resume: (code) => connection.resume(module, code),
  };
}
