import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { MiB } from "../../proto/wire/limits.js";
import { Disk, requireRoot } from "./disk.js";
import { DrillServer } from "./drill-server.js";
import { contentOf, upload } from "./files.js";
import { Load, OUTAGE, PATIENCE, SEED } from "./load.js";

const CUTS = Number(process.env.DRILL_CUTS ?? 2);

test(
  `nothing acknowledged is lost with the unsynced data in ${CUTS} power cuts (DRILL_SEED=${SEED})`,
  { timeout: (CUTS + 3) * 30_000 },
  async (context) => {
    requireRoot(context);
    let disk = await Disk.create(512 * MiB);
    const server = new DrillServer();
    server.dataDir = join(disk.directory, "data");
    const load = new Load(await server.start());
    await load.prepare();

    for (let round = 0; round < CUTS; round++) {
      await load.runInto(() => server.killAll(), OUTAGE);
      const old = disk;
      disk = await old.afterPowerCut();
      await old.remove();
      server.dataDir = join(disk.directory, "data");
      await server.start();
      await load.check();
    }
    expect(server.deaths()).toEqual([]);
    await context.annotate(JSON.stringify({ steps: load.counts }));
  },
);

test("a power cut does not bring back the chunks that were collected", async (context) => {
  requireRoot(context);
  const disk = await Disk.create(96 * MiB);
  const server = new DrillServer();
  server.dataDir = join(disk.directory, "data");
  const chunks = () => readdirSync(join(server.dataDir, "storage/chunks"));
  const ns = (await server.start()).namespace();
  await upload(ns, "large", contentOf(0, 2 * MiB));
  // These leave LMDB free pages. A commit that made its file grow would sync the whole filesystem's journal.
  for (let i = 0; i < 40; i++) await ns.write(`small/${i}`, "x".repeat(4000));
  await ns.ok("POST", "/delete", { path: "small" });
  expect(chunks()).toHaveLength(1);

  await ns.ok("POST", "/delete", { path: "large" });
  await expect.poll(chunks, PATIENCE).toEqual([]);
  await ns.write("later", "x");
  await server.killAll();
  server.dataDir = join((await disk.afterPowerCut()).directory, "data");
  expect(chunks()).toEqual([]);
});
