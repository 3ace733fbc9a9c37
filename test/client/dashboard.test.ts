import { readFileSync } from "node:fs";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { ALLOW_LOOPBACK, Receiver, signedAt } from "../receiver.js";
import { useServer } from "../server.js";
import { launchBrowser } from "./browser.js";

const server = useServer(ALLOW_LOOPBACK);
const PIXEL =
  "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg==";
let browser;
beforeAll(async () => void (browser = await launchBrowser()));
afterAll(() => browser?.close());

/** A signed-in page. The test fails if it throws, breaks its policy, or asks anything of another origin. */
async function open(place: string, key = server.credentials.api_key) {
  const page = await browser.newPage();
  const faults = [];
  page.setDefaultTimeout(15_000);
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("dialog", (dialog) => faults.push(dialog.message()));
  page.on(
    "console",
    (message) => /Content.Security|Trusted/i.test(message.text()) && faults.push(message.text()),
  );
  page.on("request", (request) => new URL(request.url()).origin === server.url || faults.push(request.url()));
  onTestFinished(() => page.close().then(() => expect(faults).toEqual([])));
  await page.goto(server.url + place);
  await page.getByLabel("Key", { exact: true }).fill(` ${key} `);
  await page.keyboard.press("Enter");
  const role =
    (kind) =>
    (name, within = page) =>
      within.getByRole(kind, { name, exact: true });
  const sees = (text, within = page) => within.getByText(text).first().waitFor();
  return {
    page,
    button: role("button"),
    link: role("link"),
    region: role("region"),
    dialog: page.getByRole("dialog"),
    sees,
  };
}

test("a wrong key is told so, a session survives a reload, and a revoked key signs out", async () => {
  const key = await server.workspace().createKey({ namespace: "nothing-yet", read_only: true });
  const { page, sees, button } = await open("/", "wrong");
  await page.getByRole("alert").waitFor();
  await page.getByLabel("Key", { exact: true }).fill(key.api_key);
  await button("Sign in").click();
  await sees("No namespaces yet");
  await button("Dark theme").click();
  await page.reload();
  await sees("No namespaces yet");
  expect(await page.evaluate("getComputedStyle(document.body).backgroundColor")).toBe("rgb(13, 16, 18)");
  await page.keyboard.press("5");
  await sees("This page needs an admin key");
  await page.goto(`${server.url}/#/activity`);
  await sees("Live");
  await server.workspace().ok("DELETE", `/keys/${key.key_id}`);
  await sees("Your key has expired, or was revoked.");
});

test("files are uploaded, shown, downloaded and deleted, and none runs as script", async () => {
  const [ns, trap] = [server.namespace(), '<img src=x onerror="alert(1)">'];
  await ns.write(`${trap}/${trap}.svg`, '<svg xmlns="http://www.w3.org/2000/svg" onload="alert(2)"/>');
  const { page, link, button, region, sees, dialog } = await open("/");
  await link(ns.name).click();
  await link(trap).click();
  await link(`${trap}.svg`).click();
  await sees('onload="alert(2)"', region("Preview"));
  const [download] = await Promise.all([page.waitForEvent("download"), button("Download").click()]);
  expect(readFileSync(await download.path(), "utf8")).toContain("alert(2)");

  await page
    .locator("input[type=file]")
    .setInputFiles({ name: "a #1.png", mimeType: "image/png", buffer: Buffer.from(PIXEL, "base64") });
  await link("a #1.png").click();
  await expect.poll(() => page.getByAltText("a #1.png").evaluate((image) => image.naturalWidth)).toBe(1);
  await button(`Delete ${trap}.svg`).click();
  await button("Delete", dialog).click();
  await sees("Deleted");
  expect(await ns.sh("ls *")).toBe("a #1.png\n");
  const policy = (await fetch(`${server.url}/cli?code=<script>`)).headers.get("content-security-policy");
  expect(policy).toMatch(/^default-src 'none'; script-src 'self';.*frame-ancestors 'none'/);
});

test("a command streams, shows its diff in the history, and is undone", async () => {
  const ns = server.namespace();
  await ns.write("a", "old\n");
  const { page, link, button, region, sees, dialog } = await open(`/#/namespaces/${ns.name}/command`);
  const run = (command) =>
    page
      .getByLabel("Shell command")
      .fill(command)
      .then(() => page.keyboard.press("Enter"));
  await run("echo $((6 * 7)); sleep 600");
  await sees("42", page.locator(".output"));
  await button("Stop").click();
  await sees("You stopped the command.");
  await run("echo new >a");
  await sees("exit 0");
  await page.keyboard.press("ArrowUp");
  expect(await page.getByLabel("Shell command").inputValue()).toBe("echo new >a");

  await link("History").click();
  await sees("+new", region("Changes"));
  await sees("-old", region("Changes"));
  await button("Undo", region("Changes")).click();
  await button("Undo", dialog).click();
  await sees("Undo or restore");
  expect(await ns.read("a")).toBe("old\n");
});

test("a save point is restored only once the namespace's name is typed; a fork is made and deleted", async () => {
  const ns = server.namespace();
  await ns.write("a", "saved");
  const { page, button, region, sees, dialog } = await open(`/#/namespaces/${ns.name}/save-points`);
  await button("New save point").click();
  await page.keyboard.type("mine\n");
  await sees("mine", region("Your save points"));
  await sees("None yet", region("Automatic save points"));
  await ns.write("a", "later");
  await button("Restore").click();
  await page.keyboard.type("wrong\n");
  expect([await button("Restore", dialog).isDisabled(), await ns.read("a")]).toEqual([true, "later"]);
  await dialog.getByRole("textbox").fill(ns.name);
  await page.keyboard.press("Enter");
  await sees("Restored 1 file");
  expect(await ns.read("a")).toBe("saved");

  await button("Fork").click();
  await button("Fork", dialog).click();
  await page.getByRole("heading", { name: `${ns.name}-copy` }).waitFor();
  await button("Delete namespace").click();
  await page.keyboard.type(`${ns.name}-copy\n`);
  await sees(`Deleted ${ns.name}-copy`);
  expect((await server.namespace(`${ns.name}-copy`).call("GET", "/files/a")).status).toBe(404);
});

test("activity is live, filtered and charted", async () => {
  const ns = server.namespace();
  await ns.write("before", "");
  const { page, region, sees } = await open("/#/activity");
  await page.getByLabel("Namespace", { exact: true }).fill(ns.name);
  await page.getByRole("img", { name: "1 event, over time" }).waitFor();
  await server.namespace().write("elsewhere", "");
  await ns.exec("touch after; exit 3");
  await sees("exit=3");
  const rows = () => region("Events").locator("code").allTextContents();
  expect(await rows()).toEqual(["touch after; exit 3", "workspace/after", "workspace/before"]);
  await page.getByLabel("Type").selectOption("file.written");
  await page.getByLabel("Search paths and commands").fill("AFT");
  await expect.poll(rows).toEqual(["workspace/after"]);
});

test("a sandbox is listed, paused and deleted, and its events show", async () => {
  const { sandbox_id: id } = (await server.namespace("").ok("POST", "/api/v1/sandboxes", {})).data;
  const { page, button, link, sees, dialog } = await open("/#/sandboxes");
  await sees("running", page.locator(".badge"));
  await button("Pause").click();
  await button("Resume").waitFor();
  await button(`Delete ${id}`).click();
  await button("Delete", dialog).click();
  await sees("No sandboxes yet");
  await link("Activity").click();
  await sees("sandbox.paused", page.getByRole("region", { name: "Events" }));
});

test("a file is indexed and found, and a failed job shows its cause and is retried", async () => {
  const ns = server.namespace();
  await ns.write("law/terms.txt", "Invoices are due in thirty days. <b>Late</b> ones bear interest.");
  await ns.write("fake.pdf", "only text");
  const { page, button, link, region, sees, dialog } = await open("/#/documents");
  for (const path of ["law/terms.txt", "fake.pdf"]) {
    await button("Index a file").click();
    await dialog.getByLabel("Namespace").fill(ns.name);
    await dialog.getByLabel("Path").fill(path);
    await button("Index", dialog).click();
    await sees(`Queued ${path}`);
  }
  await sees("says that it is a PDF, but it holds text", region("Jobs"));
  await button("Retry").click();
  await expect.poll(async () => (await ns.ok("GET", "/roset/v1/jobs")).jobs[0].retries).toBe(1);
  await sees("completed", region("Jobs"));
  await page.getByLabel("Search documents").fill("when must I pay?");
  await page.keyboard.press("Enter");
  await sees("<b>Late</b> ones", region("Results"));
  await link("terms.txt").click();
  await sees("thirty days", region("Preview"));
});

test("an admin makes and revokes a key, and the key that opens files goes at sign-out", async () => {
  const { page, button, link, sees, dialog } = await open("/dashboard", server.credentials.admin_key);
  await button("New key").click();
  await page.getByLabel("Name", { exact: true }).fill("acme");
  await page.getByLabel("Lock to a namespace").fill("acme");
  await button("Create key").click();
  const secret = await dialog.locator("code").textContent();
  const me = () => server.namespace("acme", secret).call("GET", "/v1/me");
  expect((await me()).body.namespace).toBe("acme");
  await page.keyboard.press("Escape");
  await button("Revoke acme").click();
  await button("Revoke", dialog).click();
  await sees("Revoked acme");
  expect((await me()).status).toBe(401);

  const names = async () => (await server.workspace().ok("GET", "/keys")).keys.map(({ name }) => name);
  await link("Namespaces").click();
  await button("Make one for 12 hours").click();
  await button("New namespace").waitFor();
  expect(await names()).toContain("dashboard");
  await button("Sign out").click();
  await expect.poll(names).not.toContain("dashboard");
  expect(await page.evaluate("sessionStorage.length + localStorage.length")).toBe(0);
});

test("a webhook is made, tested and replayed", async () => {
  const [ns, receiver] = [server.namespace(), await new Receiver().start()];
  const { page, button, link, region, sees, dialog } = await open(
    "/#/webhooks",
    server.credentials.admin_key,
  );
  await button("New webhook").click();
  await page.getByLabel("URL").fill(receiver.url);
  await page.getByLabel("Namespace", { exact: true }).fill(ns.name);
  await page.getByLabel("file.written").check();
  await button("Create webhook").click();
  const secret = await dialog.locator("code").textContent();
  await button("Done").click();
  await ns.write("a", "");
  const [event] = await receiver.events(1);
  await link(receiver.url).click();
  await button("Send a test").click();
  await sees("The endpoint answered 204");
  await sees("webhook.test", region("Deliveries"));
  await button("Replay").click();
  expect((await receiver.events(3))[2].id).toBe(event.id);
  expect(signedAt(receiver.requests[2], secret)).toBeGreaterThan(0);
});

test("a device login is approved on the page that it names", async () => {
  const anyone = server.namespace();
  const { verification_uri_complete, device_code } = await anyone.ok("POST", "/v1/auth/device/start");
  const { page, button, sees } = await open(
    verification_uri_complete.slice(server.url.length),
    server.credentials.admin_key,
  );
  await page.getByLabel("Read-only").check();
  await button("Approve").click();
  await sees("The login is approved");
  const { api_key } = await anyone.ok("POST", "/v1/auth/device/poll", { device_code });
  expect(await server.namespace("any", api_key).ok("GET", "/v1/me")).toMatchObject({ read_only: true });
});
