import { LSI_DATA_HTTP } from "../../api/constants.js";
import { sync } from "../../notifiers/sync-observer.js";
import { likelyChecker } from "../check/live-checkers.js";
import { WRITE } from "../shared/access-kind.js";
import { reads, readsList } from "./library-models.js";
import { after, type Model } from "./model.js";
import { asBytes, touch } from "./regions.js";
import { sleeps } from "./time-models.js";

/** Data above the request's level carries news from one request to another. */
const dataChannel = (level: unknown): string | undefined =>
  typeof level === "number" && level !== LSI_DATA_HTTP ? `module data ${level}` : undefined;

/** A session's calls are known by name alone. */
export const SESSION_MODELS: Record<string, Model> = {
  append_resp_body: reads(0),
  append_resp_bodyv: readsList,
  read_req_body: after((_, [buffer], site, count) => touch(asBytes(buffer), WRITE, site, 0, count)),
  sleep: sleeps,
  set_timer: after(() => likelyChecker()?.scheduler?.noteBackground()),
  set_module_data(native, self, args) {
    const channel = dataChannel(args[0]);
    if (channel !== undefined) sync.observer?.releasing(channel);
    return Reflect.apply(native, self, args);
  },
  get_module_data: after((_, [level], __, value) => {
    const channel = dataChannel(level);
    if (channel !== undefined && value !== undefined) sync.observer?.acquired(channel);
  }),
};
