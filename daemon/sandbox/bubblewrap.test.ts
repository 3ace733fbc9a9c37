import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { execa } from "execa";
import { afterAll, expect, test } from "vitest";
import { isolationArgs, systemArgs } from "./bubblewrap.js";

const rootfs = mkdtempSync(join(tmpdir(), "troved-rootfs-"));
afterAll(() => rmSync(rootfs, { recursive: true }));

test("secrets that lie among the system files are covered", async () => {
  const secrets = [join(rootfs, "opt/data"), join(rootfs, "opt/keys.json")];
  mkdirSync(secrets[0], { recursive: true });
  for (const file of ["data/tenant", "keys.json", "tool"])
    writeFileSync(join(rootfs, "opt", file), `${file}\n`);

  const args = [
    ...isolationArgs({ tmpfsSize: false, disableUserns: false }),
    ...systemArgs(undefined),
    ...systemArgs(rootfs, secrets),
  ];
  const { stdout } = await execa("bwrap", [
    ...args,
    "sh",
    "-c",
    "cat /opt/data/* /opt/keys.json /opt/tool; :",
  ]);
  expect(stdout).toBe("tool");
});
