import { randomBytes, scryptSync, timingSafeEqual } from "node:crypto";
import { defineModule, LSI_HDLR_DEFAULT_POOL } from "heddle";

// The cost is fixed here and never read from the request, which could otherwise ask for any amount of work.
const COST = { N: 2 ** 15, r: 8, p: 3, maxmem: 64 * 1024 * 1024 };
const LONGEST_BODY = 4096;
/** A 16-byte salt and a 32-byte key, in base64url. */
const HASH = /^scrypt\$([\w-]{22})\$([\w-]{43})$/;

/** Keyboards spell "é" in two ways, and both must give the same key. */
const keyOf = (password: string, salt: Buffer): Buffer =>
  scryptSync(password.normalize("NFKC"), salt, 32, COST);

export default defineModule({
  about: 'Hashes a posted {"password"}, or checks a posted {"password", "hash"}',
  reqhandler: {
    ts_hdlr_ctx: LSI_HDLR_DEFAULT_POOL,
    begin_process(session) {
      if (session.get_req_method() !== "POST") {
        session.set_resp_header("Allow", "POST");
        return 405;
      }
      // A body that is too long gives 413, and one that is not JSON 400.
      const { password, hash } = session.read_req_json<Record<string, unknown> | null>(LONGEST_BODY) ?? {};
      if (typeof password !== "string" || password === "") return 400;

      let answer: object;
      if (hash === undefined) {
        const salt = randomBytes(16);
        const key = keyOf(password, salt);
        answer = { hash: `scrypt$${salt.toString("base64url")}$${key.toString("base64url")}` };
      } else {
        const parts = typeof hash === "string" && HASH.exec(hash);
        if (!parts) return 400;
        const [salt, key] = parts.slice(1).map((part) => Buffer.from(part, "base64url"));
        answer = { matches: timingSafeEqual(keyOf(password, salt), key) };
      }
      session.set_resp_header("Content-Type", "application/json");
      session.set_resp_header("Cache-Control", "no-store");
      session.append_resp_body(JSON.stringify(answer));
    },
  },
});
