// Does the main job with an installed package: `tsx test/installed.ts FOLDER...`, where the folders go first on the PATH.
import assert from "node:assert/strict";
import { mkdtempSync, readFileSync, realpathSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { createInterface } from "node:readline";
import { execa } from "execa";
import { Client } from "sandbox0";
import { launchBrowser } from "./client/browser.js";
import { commandsUnder } from "./readme.js";

const home = mkdtempSync(join(tmpdir(), "troved-installed-"));
const env = {
  HOME: home,
  PATH: [...process.argv.slice(2), dirname(process.execPath), "/usr/sbin:/usr/bin:/sbin:/bin"].join(":"),
  TROVED_PORT: "0",
  TROVED_EGRESS_DENY: "0.0.0.0/0,::/0",
  TROVED_LOG_LEVEL: "warn",
};
const options = { cwd: home, env, extendEnv: false, input: "", timeout: 120_000 };
const sh = async (script, more = {}) =>
  (await execa("bash", ["-ec", script], { ...options, ...more })).stdout;

const installed = dirname(dirname(realpathSync(await sh("command -v troved"))));
assert.ok(installed.endsWith("/node_modules/troved"), `${installed} is not an installed package`);
const start = commandsUnder("Install it")[0].split("\n").at(-1);
const browser = await launchBrowser();
const server = execa("bash", ["-c", `exec ${start}`], { ...options, stderr: "inherit", reject: false });
try {
  let said = "";
  for await (const line of createInterface(server.stdout)) if (/trove run/.test((said += `${line}\n`))) break;
  const [[, url], [, key]] = [/REST (\S+),/.exec(said), /API key +(\S+)/.exec(said)];

  assert.match(await sh(commandsUnder("Run it")[1].replaceAll("npx ", "")), /7 notes.md\n.*# Notes$/s);
  assert.equal(
    await sh("trove run 'git init -q; git add .; git ls-files; seq 100000 | tee big | tail -1'"),
    "notes.md\n100000",
  );
  await sh("trove write cats.txt 'Kittens purr.'; trove index cats.txt");
  assert.match(await sh("trove search --mode vector a young cat"), /Kittens purr/);

  const sandbox = await new Client({ token: key, baseUrl: url }).sandboxes.claim("default");
  assert.match((await sandbox.run("node", "6 * 7")).outputRaw, /42/);

  const program = `import { TroveClient } from "troved"; import "troved/rpc";
    console.log(await new TroveClient("${key}", "my-agent", { baseUrl: "${url}" }).exec("cat notes.md"))`;
  assert.match(
    await sh("node --input-type=module", { input: program, cwd: join(installed, "../..") }),
    /# Notes/,
  );
  assert.ok(
    readFileSync(join(installed, "dist/types/client/sdk/index.d.ts"), "utf8").includes("TroveClient"),
  );

  const page = await browser.newPage();
  await page.goto(url);
  await page.getByLabel("Key", { exact: true }).fill(key);
  await page.keyboard.press("Enter");
  for (const name of ["my-agent", "cats.txt"]) await page.getByRole("link", { name, exact: true }).click();
  await page.getByText("Kittens purr.").waitFor();

  await sh("troved backup copy; troved restore copy --data-dir restored; troved fsck --data-dir restored");
} finally {
  server.kill();
  await Promise.all([server, browser.close()]);
  console.log(`${installed} on Node ${await sh("node --version")}`);
  rmSync(home, { recursive: true });
}
assert.equal((await server).exitCode, 0);
