import { rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test, type TestContext } from "vitest";
import { KiB, MiB } from "../../proto/wire/limits.js";
import type { Namespace } from "../server.js";
import { CHECKPOINT, FORK, SNAPSHOT } from "./copies.js";
import { Disk, requireRoot } from "./disk.js";
import { DrillServer } from "./drill-server.js";
import { contentOf, upload } from "./files.js";
import { Load, OUTAGE, PATIENCE } from "./load.js";

const DISK_BYTES = 96 * MiB;
const NO_SPACE = /"code":"out_of_space"|No space left on device/;
const LONG = { timeout: 240_000 };

async function setUp(context: TestContext) {
  requireRoot(context);
  const disk = await Disk.create(DISK_BYTES);
  const server = new DrillServer();
  server.dataDir = join(disk.directory, "data");
  const load = new Load(await server.start());
  await load.prepare();
  return { disk, server, load };
}

/** Writes ever smaller files until even a tiny one is refused. */
async function fillAsTenant(ns: Namespace) {
  let count = 0;
  for (const size of [4 * MiB, 256 * KiB, 8 * KiB]) {
    const fill = async () => {
      for (;;) await upload(ns, `hoard/${count}`, contentOf(count++, size));
    };
    await expect(fill()).rejects.toThrow(/: 507 /);
  }
  expect((await ns.exec("yes >>hoard/0")).stderr).toMatch(NO_SPACE);
}

async function expectWritesRefused({ ledgers: [{ ns, copies }] }: Load) {
  const refused = (call: Promise<unknown>) => expect(call).rejects.toThrow(/: 507 .*out_of_space/);
  for (const where of [ns, ns.server.namespace()]) {
    await refused(where.write("new", "x"));
    await refused(upload(where, "new", contentOf(0, MiB)));
  }
  for (const kind of [CHECKPOINT, SNAPSHOT, FORK]) await refused(kind.create(ns, `${ns.name}-refused`));
  await refused(SNAPSHOT.restore(ns, copies.find(({ kind }) => kind === SNAPSHOT).id));
  const { stderr } = await ns.exec("echo x >new; mkdir new; for f in */[0-9]; do yes >>$f; break; done");
  expect(stderr.trim().split("\n")).toEqual(Array(3).fill(expect.stringMatching(NO_SPACE)));
}

/** The collector gives the space back in the background. */
async function expectWritesWork(ns: Namespace) {
  const content = contentOf(0, 8 * MiB);
  await expect.poll(() => upload(ns, "large", content), { ...PATIENCE, interval: 250 }).toBeUndefined();
  await ns.sh("echo x >small");
  await ns.ok("DELETE", `/v1/namespaces/${ns.name}`, {});
}

test(
  "a disk that tenants fill refuses writes, serves reads, and recovers by deletion",
  LONG,
  async (context) => {
    const { server, load } = await setUp(context);
    const hoarder = server.namespace("hoarder");

    await load.runInto(() => fillAsTenant(hoarder), NO_SPACE);
    await load.checkByReading();
    await hoarder.ok("DELETE", "/v1/namespaces/hoarder", {});
    await expectWritesWork(server.namespace());
    await load.check();

    // What a command removes is kept by the checkpoint before it, until that is deleted too.
    await fillAsTenant(hoarder);
    await server.stop();
    await server.start();
    await load.checkByReading();
    await hoarder.sh("rm -r hoard");
    await expect(upload(hoarder, "large", contentOf(0, 24 * MiB))).rejects.toThrow(/: 507 /);
    for (const { checkpoint_id } of (await hoarder.ok("GET", "/v1/checkpoints")).checkpoints) {
      await CHECKPOINT.delete(hoarder, checkpoint_id);
    }
    await expectWritesWork(hoarder);
    await load.check();
    expect(server.deaths()).toEqual([]);
  },
);

test(
  "a disk that another program fills to the last byte is served across a restart",
  LONG,
  async (context) => {
    const { disk, server, load } = await setUp(context);
    const hoarder = server.namespace("hoarder");
    // Over half of what is free, which an upload must not need twice.
    await upload(hoarder, "hoard", contentOf(0, 48 * MiB));
    await hoarder.write("small", "x");

    await disk.fill();
    await expectWritesRefused(load);
    await load.checkByReading();

    await server.killAll();
    await disk.fill();
    await server.start();
    await expectWritesRefused(load);
    await load.checkByReading();

    // This frees nothing, and the other program takes whatever room was found to commit it.
    await hoarder.ok("POST", "/delete", { path: "small" });
    await disk.fill();
    await hoarder.ok("DELETE", "/v1/namespaces/hoarder", {});
    await expectWritesWork(server.namespace());
    await load.check();
    expect(server.deaths()).toEqual([]);
  },
);

test(
  "a disk that another program fills under load loses nothing, even with no room to commit",
  LONG,
  async (context) => {
    const { disk, server, load } = await setUp(context);
    const waiter = server.namespace("waiter");
    await waiter.write("doomed", "x");
    await waiter.write("kept", "x");

    const fillForAWhile = async () => {
      await disk.fill();
      await server.untilServing();
      disk.unfill();
    };
    await load.runInto(fillForAWhile, new RegExp(`${NO_SPACE.source}|${OUTAGE.source}`));
    await server.untilServing();
    await load.check();
    // A commit that was under way when the last block went cannot succeed, and ends its process.
    const deaths = server.deaths();
    expect(deaths).not.toContain("gateway");

    // Commits follow the last call for a moment, and one that met the filling disk would make a new ballast.
    const idleMs = () => Date.now() - statSync(join(server.dataDir, "storage/metadata.mdb")).mtimeMs;
    await expect.poll(idleMs, PATIENCE).toBeGreaterThan(1000);
    // As if the other program had taken the ballast's room in the moment that it was given up.
    rmSync(join(server.dataDir, "storage/ballast"));
    await disk.fill();
    const logged = server.log.length;
    const deletion = waiter.ok("POST", "/delete", { path: "doomed" });
    await expect.poll(() => server.log.slice(logged), PATIENCE).toContain("commits wait");
    expect(await waiter.sh("ls")).toBe("kept\n");
    await load.checkByReading();

    disk.unfill();
    await deletion;
    await expectWritesWork(server.namespace());
    await load.check();
    expect(server.deaths()).toEqual(deaths);
  },
);

test("a full disk refuses new keys, and the daemon lives on", LONG, async (context) => {
  requireRoot(context);
  const disk = await Disk.create(DISK_BYTES);
  const server = new DrillServer();
  server.dataDir = join(disk.directory, "data");
  const { admin_key, workspace_id } = (await server.start()).credentials;
  const admin = server.namespace("unused", admin_key);
  const route = `/v1/workspaces/${workspace_id}/keys`;
  const mint = () => admin.ok("POST", route, { name: "new" });

  await disk.fill();
  // The database may have a few free pages of its own.
  const mintOnAndOn = async () => {
    for (;;) await mint();
  };
  await expect(mintOnAndOn()).rejects.toThrow(/: 507 /);
  expect((await admin.ok("GET", route)).keys.length).toBeGreaterThanOrEqual(2);

  disk.unfill();
  await mint();
  expect(server.deaths()).toEqual([]);
});
