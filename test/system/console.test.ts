import { readFileSync } from "node:fs";
import { chromium } from "playwright-core";
import { getGlobalDispatcher } from "undici";
import { afterAll, expect, onTestFinished, test } from "vitest";
import { app, serveWithAdmin } from "../admin/rig.js";
import { until } from "../cli/run.js";

const browser = await chromium.launch({ executablePath: process.env.CHROMIUM ?? "/usr/bin/chromium" });
afterAll(() => browser.close());

/** The test fails if the page throws, breaks its content policy or asks another origin for anything. */
async function openPage(url: string) {
  const page = await browser.newPage();
  const faults: string[] = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (line) => /Content.Security.Policy/i.test(line.text()) && faults.push(line.text()));
  page.on("request", (sent) => new URL(sent.url()).origin !== new URL(url).origin && faults.push(sent.url()));
  onTestFinished(async () => {
    await page.close();
    expect(faults).toEqual([]);
  });
  await page.goto(url);
  return page;
}

test("it shows threads live, with their requests as text, their stacks, the charts and races", async () => {
  const { admin, server, write } = await serveWithAdmin(["--threads=3", "--race"]);
  const page = await openPage(admin.link);
  await page.getByText("0 of 3 threads busy").waitFor();
  expect(await page.getByLabel("Token").isVisible()).toBe(false);
  expect(page.url()).toBe(`${admin.origin}/`);

  const markup = "/sleep?<img/src=x><b>bold</b>";
  const held = [
    getGlobalDispatcher()
      .request({ origin: server.url, method: "GET", path: markup, reset: true })
      .then(({ body }) => body.text()),
    ...["/lock", "/lock"].map((path) => server.get(path)),
  ];
  await page.getByText("3 of 3 threads busy").waitFor();
  held.push(server.get());
  await page.getByText("1 queued").waitFor();
  await page.getByText(`GET ${markup}`, { exact: true }).waitFor();
  expect(await page.locator(".threads img, .threads b").count()).toBe(0);

  await page.getByRole("row").filter({ hasText: "blocked on lock" }).click();
  await page
    .locator(".stack")
    .getByText(/begin_process.*app\.ts:12:/)
    .waitFor();
  const queueChart = page.getByRole("figure").filter({ hasText: "Waiting for a thread" });
  await queueChart.getByText("1", { exact: true }).waitFor();
  expect(await queueChart.locator(".line").getAttribute("d")).toMatch(/L100\.00 80\.0$/);

  write("release", "");
  await Promise.all(held);
  await page.getByText("0 of 3 threads busy").waitFor();
  await page.getByText("4 done").waitFor();

  await page.locator("#races").getByText("none so far").waitFor();
  for (const _ of [1, 2]) await server.get("/race");
  const report = await page.locator(".race").first().innerText();
  expect(report).toMatch(/data-race.*<i>hits<\/i>.*GET \/race.*app\.ts:14:/s);
});

test("it shows latency and recent errors as text, and downloads a CPU profile", async () => {
  const { admin, server, status } = await serveWithAdmin(["--threads=1"]);
  const page = await openPage(admin.link);
  await page.locator("#errors").getByText("none so far").waitFor();
  for (const _ of [1, 2]) await status("/throw");
  await page.getByText("2 times").click();
  await page.locator(".error pre").getByText("Error: <b>thrown</b>", { exact: true }).waitFor();
  expect(await page.locator(".error b").count()).toBe(0);
  await page
    .locator(".last-minute")
    .getByText(/^p99 (?!0 ms)/)
    .waitFor();

  const download = page.waitForEvent("download");
  await page.getByRole("button", { name: "CPU profile" }).click();
  await page.getByRole("button", { name: "Recording…" }).waitFor();
  await server.get();
  expect((await download).suggestedFilename()).toMatch(/^default-\w+\.cpuprofile$/);
  const { nodes, samples } = JSON.parse(readFileSync(await (await download).path(), "utf8"));
  expect([nodes[0].callFrame.functionName, samples.length > 0]).toEqual(["(root)", true]);
});

test("it asks for the token, switches a module, sets the log level and reloads", async () => {
  const { admin, server, status, write } = await serveWithAdmin();
  const page = await openPage(admin.origin);
  const signIn = async (token: string) => {
    await page.getByLabel("Token").fill(token);
    await page.getByRole("button", { name: "Open the console" }).click();
  };
  expect(await page.getByLabel("Log level").isVisible()).toBe(false);
  await signIn("wrong ☃");
  await page.getByText("The token is wrong.").waitFor();
  await signIn(admin.token);

  const guard = page.getByRole("switch", { name: "guard" });
  page.once("dialog", (dialog) => dialog.dismiss());
  await guard.click();
  expect([await guard.isChecked(), await status("/private")]).toEqual([true, 403]);
  page.once("dialog", (dialog) => dialog.accept());
  await guard.click();
  await page.getByRole("row").filter({ hasText: "HTTP_AUTH" }).locator(".chip.off").waitFor();
  expect(await status("/private")).toBe(200);

  await page.getByLabel("Log level").selectOption("debug");
  await server.sees("log level was set to debug");
  await server.get("/debug");
  await server.sees("a debug line");

  const reload = page.getByRole("button", { name: "Reload server" });
  write("app.ts", "export default {;");
  await reload.click();
  await page
    .locator("#last-reload")
    .getByText(/The reload failed.*app\.ts:1:17/)
    .waitFor();
  const before = await server.get();
  write("app.ts", app);
  await reload.click();
  await page.getByText("Reloaded; serving").waitFor();
  const after = await until(async () => ((pid) => pid !== before && pid)(await server.get()));
  await page.getByRole("cell", { name: after, exact: true }).waitFor();

  await page.reload();
  await page.getByText("serving", { exact: true }).first().waitFor();
  expect([await guard.isChecked(), await page.getByLabel("Log level").inputValue()]).toEqual([
    false,
    "debug",
  ]);

  await admin.call("PUT", "/api/modules/guard", { on: true });
  const stuck = server.get("/block");
  await page.getByText("1 worker blocked").waitFor();
  write("release", "");
  await stuck;
  server.signal("SIGTERM");
  await page.getByText("no answer; trying again").waitFor();
});
