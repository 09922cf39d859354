import { defineModule, LSI_CFG_SERVER, LSI_CFG_VHOST } from "heddle";

const DEFAULTS = { greeting: "Hello", repeat: 1 };

export default defineModule({
  about: "Greets as its parameters say, which each level of the configuration may change",
  // config_parser comes first, so that what it returns types get_config() below.
  config_parser: {
    config_keys: [
      { config_key: "greeting" },
      { config_key: "repeat", level: LSI_CFG_SERVER | LSI_CFG_VHOST },
    ],
    parse_config(params, inherited: typeof DEFAULTS | undefined) {
      const config = { ...(inherited ?? DEFAULTS) }; // a copy: the level above still uses its own
      for (const { key, val } of params) {
        if (key === "greeting") config.greeting = val;
        else if (/^[1-9]\d?$/.test(val)) config.repeat = Number(val);
        else throw new Error(`repeat must be from 1 to 99, but is "${val}"`); // stops the start
      }
      return config;
    },
  },
  reqhandler: {
    begin_process(session) {
      const { greeting, repeat } = session.get_config() ?? DEFAULTS;
      session.set_resp_header("Content-Type", "text/plain; charset=utf-8");
      session.append_resp_body(`${greeting}\n`.repeat(repeat));
      session.end_resp();
    },
  },
});
