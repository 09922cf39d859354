import { createHash, timingSafeEqual } from "node:crypto";
import { defineModule, LSI_DENY, LSI_HKPT_HTTP_AUTH, LSI_OK } from "heddle";

// Digests have one length, so comparing them takes the same time whatever the client sent.
const digest = (credentials: string | Uint8Array): Buffer =>
  createHash("sha256").update(credentials).digest();

export default defineModule({
  about: 'Asks for a password with Basic authentication: params { user: ["name:password"] }',
  config_parser: {
    config_keys: [{ config_key: "user" }],
    parse_config: (params) =>
      params.map(({ val }) => {
        if (!/^[^:]+:./.test(val)) throw new Error('each user must be "name:password"');
        return { name: val.split(":")[0], digest: digest(val) };
      }),
  },
  serverhook: [
    {
      index: LSI_HKPT_HTTP_AUTH,
      cb({ session }) {
        const encoded = /^Basic +(\S+)$/i.exec(session.get_req_header("Authorization") ?? "")?.[1];
        const given = digest(Buffer.from(encoded ?? "", "base64"));
        // With no users configured, nobody gets in.
        const user = session.get_config()?.find((known) => timingSafeEqual(known.digest, given));
        if (user) {
          session.set_req_env("REMOTE_USER", user.name);
          return LSI_OK;
        }
        session.set_status_code(401);
        session.set_resp_header("WWW-Authenticate", 'Basic realm="heddle", charset="UTF-8"');
        return LSI_DENY;
      },
    },
  ],
});
