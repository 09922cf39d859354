import type { ReqArgs } from "../../api/body.js";
import * as lsi from "../../api/constants.js";
import { statOrNothing } from "../../session/base-session.js";
import type { Peer } from "../../session/request-head.js";
import type { HookHost } from "../hooks/hook-host.js";
import { ModuleData } from "../modules/module-data.js";
import type { VirtualHost } from "../routing/virtual-host.js";
import { type EventOwner, SessionEvents } from "./session-events.js";

interface ExtrasOwner extends EventOwner {
  readonly vhost: VirtualHost | undefined;
  readonly connection: HookHost;
  readonly peer: Peer;
  readonly finished: boolean;
}

/** What modules attach to a request. Most requests have none of it. */
export class RequestExtras {
  readonly env = new Map<string, string>();
  readonly events: SessionEvents;
  forcedMimeType: string | undefined;
  accessLog: boolean | undefined;
  form: Promise<Omit<ReqArgs, "query">> | undefined;
  /** By level: the module data that this request holds. */
  private readonly data: (ModuleData | undefined)[] = [];
  private readonly owned: { close(): void }[] = [];

  constructor(private readonly owner: ExtrasOwner) {
    this.events = new SessionEvents(owner);
  }

  moduleData(level: number): ModuleData | undefined {
    const { core, vhost, connection, peer, tag } = this.owner;
    if (level === lsi.LSI_DATA_VHOST) return vhost?.data;
    if (level === lsi.LSI_DATA_L4) return connection.moduleData(level);
    if (level === lsi.LSI_DATA_HTTP) this.data[level] ??= new ModuleData(core, level, undefined, tag);
    if (level === lsi.LSI_DATA_IP) this.data[level] ??= core.ipData.hold(peer.ip);
    return this.data[level];
  }

  /** Chooses the file of LSI_DATA_FILE. A file that has changed counts as another, so its data starts afresh. */
  chooseFile(path: string): boolean {
    const stats = statOrNothing(path);
    if (!stats?.isFile()) return false;
    const previous = this.data[lsi.LSI_DATA_FILE];
    const identity = `${stats.dev}:${stats.ino}:${stats.size}:${stats.mtimeMs}`;
    this.data[lsi.LSI_DATA_FILE] = this.owner.core.fileData.hold(identity);
    previous?.letGo();
    return true;
  }

  /** Closes `resource` when the request ends. */
  own<T extends { close(): void }>(resource: T): T {
    if (this.owner.finished) resource.close();
    else this.owned.push(resource);
    return resource;
  }

  dispose(): void {
    for (const data of this.data) data?.letGo();
    for (const resource of this.owned) resource.close();
  }
}
