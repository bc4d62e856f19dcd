// The page in Chromium, against a real run. ALIO names the binary.

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { after, test } from "node:test";
import { chromium } from "playwright-core";

const TOKEN = "a-token-only-for-tests";
const MARKUP = "<img src=x onerror=document.body.remove()>";
const RIG = `
[scan]
period = "100ms"
[instrument.coupler]
protocol = "hp-coupler"
port = "emulated"
baud = 115200
conversion = "1ms"
[input.y]
channel = 1
[plant.y]
kind = "constant"
value = 1.0
[output.u]
channel = "analog1"
[switch.cut]
[computed.z]
formula = "y / (1 - cut)"
unit = "V"
[regulator.hold]
kind = "pid"
input = "y"
output = "u"
setpoint = 2.0
gain = 2.5
`;

const browser = await chromium.launch({
  executablePath: process.env.CHROMIUM ?? execFileSync("sh", ["-c", "command -v chromium"]).toString().trim(),
  // No name is looked up. Every one leads to loopback, as a rebound name does.
  args: ["--host-resolver-rules=MAP * 127.0.0.1", "--no-proxy-server"],
});
after(() => browser.close());

async function startRun(t, folder, ...flags) {
  const options = { cwd: folder, env: { ...process.env, ALIO_TOKEN: TOKEN }, stdio: ["ignore", "ignore", "pipe"] };
  const run = spawn(process.env.ALIO, ["run", "rig.toml", "--out", "run", ...flags], options);
  t.after(() => run.kill("SIGKILL"));
  const [line] = await once(createInterface(run.stderr), "line");
  return { run, url: line.split(" ").pop() };
}

async function open(t, flags = [], viewport = { width: 1280, height: 900 }) {
  const folder = mkdtempSync(join(tmpdir(), "alio-page-"));
  writeFileSync(join(folder, "rig.toml"), RIG);
  const { run, url } = await startRun(t, folder, "--serve", "0", ...flags);
  const page = await browser.newPage({ viewport });
  page.setDefaultTimeout(60_000);
  const errors = [];
  page.on("pageerror", (error) => errors.push(error.message));
  t.after(async () => {
    await page.close();
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
    assert.deepEqual(errors, []);
  });
  const send = (command) => execFileSync(process.env.ALIO, ["send", url, command], { env: { ALIO_TOKEN: TOKEN } });
  const see = (selector, text) => page.locator(selector).filter({ hasText: text }).first().waitFor();
  const events = () => readFileSync(join(folder, "run/events.csv"), "utf8");
  return { folder, run, url, page, send, see, events };
}

const cellOf = (name) => `[data-signal="${name}"] .value`;

async function enter(page, text) {
  await page.locator("dialog[open] input").fill(text);
  await page.keyboard.press("Enter");
}

test("with the token it steers, and it asks nobody but the run", async (t) => {
  const { url, page, see, events } = await open(t);
  const origins = new Set();
  page.on("request", (request) => origins.add(new URL(request.url()).origin));
  await page.goto(url);
  await see(cellOf("u"), "2.500");

  for (const [token, answer] of [
    ["wrong", "not the run's token"],
    [TOKEN, "Done: set hold.setpoint 3"],
  ]) {
    await page.click('[data-signal="hold.setpoint"] button');
    await enter(page, "3");
    await enter(page, token);
    await see("#answer", answer);
  }
  await see(cellOf("u"), "5.000");
  await page.click('[data-signal="u"] button');
  await enter(page, "1");
  await see("#answer", "Refused: `hold` drives it");

  await page.fill("#note input", MARKUP);
  await page.click("#note button");
  await see("#events li", MARKUP);
  await page.click("#safe");
  await page.click("dialog[open] .danger");
  await see(cellOf("u"), "0.000");
  await page.click("#alarms button");
  await page.locator("#alarms").waitFor({ state: "hidden" });
  await page.click('[data-loop="hold"] button');
  await see('[data-loop="hold"] .pill', "auto");

  assert.equal(await page.locator("img").count(), 0);
  assert.match(events(), /operator,page@127\.0\.0\.1,safe/);
  assert.deepEqual([...origins], [url]);
});

test("a fault is no number, and no line crosses it", async (t) => {
  const { url, page, send, see } = await open(t);
  await page.addInitScript(() =>
    addEventListener("DOMContentLoaded", () => {
      const { join } = uPlot;
      uPlot.join = (...tables) => {
        window.joined = join(...tables);
        return window.joined;
      };
    }),
  );
  await page.goto(url);
  await page.check('[data-signal="z"] input');
  await see(cellOf("z"), "1");
  send("set cut on");
  await see('[data-signal="z"].faulty', "division by zero");
  assert.equal(await page.textContent(cellOf("z")), "–");
  send("set cut off");
  // Whatever lies between two of its values is all gap, or has none.
  const shape = await page.waitForFunction(() => {
    const shapes = (window.joined ?? []).map((line) =>
      line.map((value) => (value === null ? "_" : value === undefined ? "?" : "v")).join(""),
    );
    return shapes.find((line) => /v.*_.*v/.test(line));
  });
  assert.match(await shape.jsonValue(), /^v+_+v+$/);
});

test("without a link nothing is shown as live, until the run is back", async (t) => {
  const { folder, run, url, page, see } = await open(t);
  const assertNothingLive = async (words) => {
    await see("#banner", words);
    assert.deepEqual(new Set(await page.locator(".value").allTextContents()), new Set(["–"]));
  };
  await page.goto(url);
  await see(cellOf("u"), "2.500");
  run.kill("SIGSTOP");
  await assertNothingLive("was lost");
  run.kill("SIGKILL");
  await once(run, "exit");

  const again = await startRun(t, folder, "--serve", url, "--resume");
  await see(cellOf("y"), /^1$/);
  assert.ok(await page.isHidden("#banner"));
  again.run.kill("SIGTERM");
  await assertNothingLive(/has ended|was lost/);
});

test("on a phone it fits, and where reading needs the token the log comes with it", async (t) => {
  const { url, page, see } = await open(t, ["--serve-name", "oven.example"], { width: 360, height: 700 });
  const publicUrl = url.replace("127.0.0.1", "oven.example");
  await page.goto(publicUrl);
  await see("#banner", "needs its token");
  await page.goto("about:blank");
  await page.goto(`${publicUrl}/#token=${TOKEN}`);
  await see(cellOf("u"), "2.500");
  assert.ok(!page.url().includes(TOKEN));
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360);
  const [download] = await Promise.all([page.waitForEvent("download"), page.click('a[href="log.csv"]')]);
  assert.match(readFileSync(await download.path(), "utf8"), /^scan,time,elapsed_s,y \[V\]/);
});

test("another site can neither read nor command", async (t) => {
  const { url, page, events, send } = await open(t);
  const form = `<form method=post enctype=text/plain action="${url}/api/command"><input name='{"command":"safe","x":"' value='"}'></form>`;
  const other = createServer((_, reply) => reply.setHeader("content-type", "text/html").end(form)).listen(
    0,
    "127.0.0.1",
  );
  t.after(() => other.close().closeAllConnections());
  await once(other, "listening");

  await page.goto(`http://127.0.0.1:${other.address().port}`);
  const attempts = await page.evaluate(
    ([url, token]) => {
      const command = { method: "POST", body: '{"command":"safe"}', headers: { Authorization: `Bearer ${token}` } };
      return Promise.allSettled([fetch(`${url}/api/status`), fetch(`${url}/api/command`, command)]).then((all) =>
        all.map(({ status }) => status),
      );
    },
    [url, TOKEN],
  );
  assert.deepEqual(attempts, ["rejected", "rejected"]);
  const [posted] = await Promise.all([
    page.waitForResponse(/command/),
    page.evaluate(() => document.forms[0].submit()),
  ]);
  assert.equal(posted.status(), 403);
  await page.waitForURL(/command/);
  assert.equal((await page.goto(`${url.replace("127.0.0.1", "rebound.example")}/api/status`)).status(), 403);
  send("note last");
  await page.goto(url);
  await page.getByText("note last").waitFor();
  assert.doesNotMatch(events(), /safe/);
});
