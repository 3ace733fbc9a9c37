import { chmodSync, mkdirSync, readFileSync, statfsSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { expect, test } from "vitest";
import { useServer } from "./server.js";

const EXT4_MAGIC = 0xef53;
const NOBODY = 65534;
const SEEDS = Array.from({ length: Number(process.env.MODEL_SEEDS ?? 3) }, (_, seed) => seed);
const program = readFileSync(join(import.meta.dirname, "random-operations.py"), "utf8");
const server = useServer();

test.for(SEEDS)(
  "random system calls give on the mount what they give on ext4 (seed %i)",
  async (seed, { skip }) => {
    const isExt4 = statfsSync(server.home).type === EXT4_MAGIC;
    skip(!isExt4 && !process.env.CI, "set TMPDIR to a directory on ext4");
    expect(isExt4, "TMPDIR must be on ext4").toBe(true);
    const reference = join(server.home, `reference-${seed}`);
    mkdirSync(reference);
    chmodSync(server.home, 0o755);
    chmodSync(reference, 0o777);
    // A command is not root, so neither may its reference be.
    const user = process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
    const ns = server.namespace();

    for (let round = 0; round < 4; round++) {
      const options = { ...user, cwd: reference, input: program };
      const expected = await execa("/usr/bin/python3", ["-", `${seed}.${round}`], options);
      const found = await ns.sh(`/usr/bin/python3 - ${seed}.${round}`, { stdin: program });
      expect(found.trimEnd().split("\n")).toEqual(expected.stdout.split("\n"));
      // A restore empties the kernel's cache, so that the next round begins with what the store holds.
      const { checkpoint_id } = await ns.ok("POST", "/v1/checkpoints");
      await ns.ok("POST", `/v1/checkpoints/${checkpoint_id}/restore`);
    }
    await execa("chmod", ["-R", "u+rwx", reference]);
  },
);
