import { mkdirSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { execa } from "execa";
import type { Server } from "../test/server.js";
import { addedMegabytes, curl } from "./memory.js";
import { median, report, timeMs } from "./report.js";
import { packSource, withServer } from "./setting.js";

const ROUNDS = 5;

/** The time of a snapshot beside `tar czf` in the same temporary directory, and the memory that big ones take. */
export async function snapshot({ files = 10_000, megabytes = 1000 } = {}) {
  await withServer((server) => compareWithTar(server, files));
  await withServer((server) => watchMemory(server, megabytes));
}

async function compareWithTar(server: Server, files: number) {
  const ns = server.namespace("bench");
  const [tree, tarball] = [join(server.home, "tree"), join(server.home, "tree.tar.gz")];
  mkdirSync(tree);
  await packSource(tarball, files);
  await execa`tar -xf ${tarball} -C ${tree}`;
  await execa`tar --format=pax -czf ${tarball} -C ${tree} .`;
  await curl(server, "/v1/snapshots/import", "-f", "-T", tarball);
  const [imported] = (await ns.ok("GET", "/v1/snapshots")).snapshots;
  const { files_restored } = await ns.ok("POST", `/v1/snapshots/${imported.snapshot_id}/restore`);

  const [ours, tars] = [[], []];
  for (let round = 0; round < ROUNDS; round++) {
    tars.push(await timeMs(() => execa`tar -czf ${tarball} -C ${tree} .`));
    ours.push(await timeMs(() => ns.ok("POST", "/v1/snapshots")));
  }
  const what = `a snapshot of ${files_restored} source files / tar czf`;
  report({ what, measured: median(ours), baseline: median(tars), unit: "ms", target: 1 });
}

/** The server starts afresh for each step, so that none profits from memory that another made it take. */
async function watchMemory(server: Server, megabytes: number) {
  const ns = server.namespace("bench");
  const tarball = join(server.home, "big.tar.gz");
  await ns.sh(`head -c ${megabytes}MB /dev/urandom >big`, { timeout_ms: 600_000 });
  let route;
  const steps = {
    snapshot: async () => (route = `/v1/snapshots/${(await ns.ok("POST", "/v1/snapshots")).snapshot_id}`),
    restore: () => ns.ok("POST", `${route}/restore`),
    download: async () => writeFile(tarball, (await ns.fetch(`${route}/download`)).body),
    import: () => curl(server, "/v1/snapshots/import", "-f", "-T", tarball),
  };
  for (const [step, work] of Object.entries(steps)) {
    await server.stop();
    await server.start();
    await ns.sh("echo warm >f");
    const measured = await addedMegabytes(server, work);
    report({
      what: `memory added by a ${megabytes} MB ${step}`,
      measured,
      baseline: 50,
      unit: "MB",
      target: 1,
    });
  }
}
