import { request } from "undici";
import { serve, threaded } from "../cli/run.js";
import { project } from "../loader/project.js";

/** Each path puts its thread in another state, until a file named "release" is there. */
export const app = threaded(`
  const holdOn = () => { while (!existsSync("release")) session.sleep(5); };
  function spinHere() { while (!existsSync("release")); }
  const uri = session.get_req_uri();
  if (uri === "/spin") spinHere();
  if (uri === "/sleep") holdOn();
  if (uri === "/lock") session.api.mutex("door").run(holdOn);
  if (uri === "/upload") session.read_req_text();
  if (uri === "/race") new Int32Array(session.api.shared_buffer("<i>hits</i>", 4))[0]++;
  if (uri === "/debug") session.log.debug("a debug line");
  if (uri === "/deadline") { session.set_timeout(20); holdOn(); }
  if (uri === "/exit") process.exit(1);
  if (uri === "/fail") return 500;
  if (uri === "/throw") throw new Error("<b>thrown</b>");
  session.append_resp_body(String(process.pid));`);

export const guard = `
import { existsSync } from "node:fs";
import * as lsi from "heddle";
export default lsi.defineModule({
  serverhook: [{ index: lsi.LSI_HKPT_HTTP_AUTH, cb({ session }) {
    if (session.get_req_uri() === "/block") { console.log("blocking"); while (!existsSync("release")); }
    return session.get_req_uri() === "/private" ? lsi.LSI_DENY : lsi.LSI_OK;
  } }, { index: lsi.LSI_HKPT_WORKER_ATEXIT, cb() { console.log("guard at exit"); } }],
});`;

/** A client of the admin listener whose URL is in `log`. */
export function adminClient(log: string, givenToken?: string) {
  const [link, origin, madeToken] =
    [...log.matchAll(/(?<=console is at )(http:[^"#]+)\/(?:#token=([\w-]+))?/g)].at(-1) ?? [];
  const token = givenToken ?? madeToken;
  const call = async (method, path, body?, headers = {}) => {
    const response = await request(origin + path, {
      method,
      body: typeof body === "object" ? JSON.stringify(body) : body,
      headers: { authorization: `Bearer ${token}`, ...headers },
      reset: true,
    });
    const text = await response.body.text();
    return { status: response.statusCode, headers: response.headers, text, json: () => JSON.parse(text) };
  };
  const state = async () => (await call("GET", "/api/state")).json();
  const threads = async () =>
    (await state()).workers.flatMap(({ pid, stats }) =>
      stats.pools.default.threads.map((it) => ({ pid, ...it })),
    );
  /** By name with labels, less the "heddle_". */
  const metrics = async () => {
    const lines = (await call("GET", "/metrics")).text.matchAll(/^heddle_(\S+) (\S+)$/gm);
    return Object.fromEntries([...lines].map(([, name, value]) => [name, Number(value)]));
  };
  return { link, origin, token, call, state, threads, metrics };
}

/** `heddle serve` with `app`, `guard` and an admin listener. */
export async function serveWithAdmin(args: string[] = [], env = {}) {
  const files = project({ "app.ts": app, "guard.ts": guard });
  const server = await serve(files.root, ["app.ts", "guard.ts", "--admin-port=0", ...args], env);
  await server.sees("console is at");
  const status = async (path: string) => {
    const { statusCode, body } = await request(server.url + path, { reset: true });
    await body.dump();
    return statusCode;
  };
  return { ...files, server, status, admin: adminClient(server.output.stdout) };
}
