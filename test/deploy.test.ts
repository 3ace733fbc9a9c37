import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { expect, test } from "vitest";
import { FLAGS } from "../daemon/cli/flags.js";
import { PROJECT } from "./server.js";

const DEPLOY = join(PROJECT, "deploy");
const NO_SETTINGS = ["workspace", "json", "oldSecretKeyFile", "saveProfile"];
const settings = Object.entries(FLAGS).flatMap(([name, make]) => (NO_SETTINGS.includes(name) ? [] : make()));

test("the units pass systemd-analyze verify with no remark, and the server's delegates its cgroup", async () => {
  const units = readdirSync(DEPLOY).filter((name) => /\.(service|timer)$/.test(name));
  const { all } = await execa(
    "systemd-analyze",
    ["verify", "--man=no", ...units.map((name) => join(DEPLOY, name))],
    { all: true },
  );
  expect(all.split("\n").filter((line) => line.includes("troved"))).toEqual([]);
  expect(readFileSync(join(DEPLOY, "troved.service"), "utf8")).toMatch(/^Delegate=yes$/m);
});

test("the sample configuration has every setting, with its default or a value that is accepted", () => {
  const lines = readFileSync(join(DEPLOY, "troved.env"), "utf8").matchAll(/^#(TROVED_\w+)=(.*)$/gm);
  const shown = Object.fromEntries(Array.from(lines, ([, name, value]) => [name, value]));
  expect(Object.keys(shown).sort()).toEqual(settings.map(({ envVar }) => envVar).sort());
  for (const { envVar, parseArg, defaultValue } of settings) {
    const value = parseArg ? parseArg(shown[envVar], []) : shown[envVar];
    if (/number|string/.test(typeof defaultValue) && envVar !== "TROVED_DATA_DIR")
      expect(value, envVar).toBe(defaultValue);
  }
});

test("the manual has every flag", () => {
  const manual = readFileSync(join(PROJECT, "docs/operations.md"), "utf8");
  expect(settings.map(({ long }) => long).filter((flag) => !manual.includes(`\`${flag} `))).toEqual([]);
});
