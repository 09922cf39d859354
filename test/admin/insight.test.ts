import { expect, test } from "vitest";
import { addCounts, bucketOf, percentiles } from "../../dist/admin/latency.js";
import { serve, threaded, until } from "../cli/run.js";
import { project } from "../loader/project.js";
import { adminClient, serveWithAdmin } from "./rig.js";

test("percentiles are within 5%, over any number of workers", () => {
  const all = {};
  for (let ms = 1; ms <= 1000; ms++) addCounts(all, { [bucketOf(ms)]: 1 });
  const { p50, p90, p99 } = percentiles(all);
  for (const share of [p50 / 500, p90 / 900, p99 / 990]) expect(Math.abs(share - 1)).toBeLessThan(0.05);
  expect(percentiles({})).toEqual({ p50: 0, p90: 0, p99: 0 });
});

test("a computing thread shows as in flight and in a profile; its latency and errors outlast a reload", async () => {
  // While coverage is being taken, a profile cannot name a loop that is already running.
  const { admin, server, status, write } = await serveWithAdmin(["--threads=2"], { NODE_V8_COVERAGE: "" });
  const spinning = server.get("/spin");
  const inFlight = async () =>
    Object.entries(await admin.metrics()).flatMap(([name, value]) =>
      name.startsWith("thread_req") ? value : [],
    );
  await until(async () => `${(await inFlight()).sort()}` === "0,1");

  await until(async () => (await admin.threads()).some(({ request }) => request?.ms > 100));
  const profile = (query: string, pool = "default") =>
    admin.call("GET", `/api/pools/${pool}/profile?${query}`);
  const [taken, refused] = (await Promise.all([1, 2].map(() => profile("seconds=1")))).sort(
    (a, b) => a.status - b.status,
  );
  expect([taken.status, refused.status]).toEqual([200, 409]);
  const { nodes, samples, timeDeltas } = taken.json();
  const ids = new Set(nodes.map(({ id }) => id));
  expect([nodes[0].callFrame.functionName, samples.length]).toEqual(["(root)", timeDeltas.length]);
  expect([...samples, ...nodes.flatMap(({ children }) => children)].every((id) => ids.has(id))).toBe(true);
  const spin = nodes.find(({ callFrame }) => callFrame.functionName === "spinHere");
  expect(spin.callFrame).toMatchObject({ url: expect.stringMatching(/app\.ts$/), lineNumber: 7 });
  const mistakes = [profile("seconds=61"), profile("seconds=x"), profile("", "constructor")];
  expect((await Promise.all(mistakes)).map((answer) => answer.status)).toEqual([400, 400, 404]);

  write("release", "");
  await spinning;
  for (const path of ["/", "/fail", "/throw?1", "/throw?2"]) await status(path);
  await server.reload();
  const metrics = await until(async () =>
    ((all) => all['request_latency_seconds{quantile="0.5"}'] > 0 && all)(await admin.metrics()),
  );
  expect(metrics['request_latency_seconds{quantile="0.99"}']).toBeGreaterThan(0.95);
  expect(metrics).toMatchObject({
    'request_duration_seconds_count{handler="app"}': 5,
    'errors_total{module="app"}': 2,
  });
  expect((await admin.call("GET", "/api/errors")).json().errors).toMatchObject([
    {
      count: 2,
      status: 500,
      url: "/throw?2",
      message: expect.stringContaining("<b>thrown</b>"),
      stack: expect.stringContaining("app.ts"),
    },
    { count: 1, status: 500, url: "/fail", module: "app" },
  ]);
});

test.each([
  ["a handler that did not start", "init_pf() { throw new Error('no'); },", "module app did not start"],
  [
    "threads that cannot start",
    "thread_init() { process.exit(1); },",
    "pool default has no thread that can serve",
  ],
])("/health fails with %s", async (_, fields, trouble) => {
  const server = await serve(project({ "app.ts": threaded("", fields) }).root, [
    "app.ts",
    "--admin-port=0",
    "--threads=1",
  ]);
  await server.sees("console is at");
  const admin = adminClient(server.output.stdout);
  await until(async () => (await admin.call("GET", "/health")).status === 503);
  expect((await admin.state()).workers).toMatchObject([{ trouble }]);
});
