import { mkdirSync, writeFileSync } from "node:fs";
import { execa } from "execa";
import { messageOf } from "../../../proto/wire/message.js";
import { featuresFrom, systemArgs } from "../bubblewrap.js";
import { Cgroup } from "../cgroups/cgroup.js";
import { TenantCgroups } from "../cgroups/tenants.js";
import type { LauncherSettings } from "../protocol.js";
import { seccompProgram } from "../seccomp.js";
import { Cells } from "./cells.js";
import { scratchOf, type Template } from "./command-line.js";
import { stageEtc } from "./etc.js";
import { Egress } from "./network/egress.js";
import { mountStage, stageAgent, STAGED_FILTER, stageRootfs } from "./stage.js";

export interface Prepared {
  template: Template;
  cells: Cells;
  unenforced: string[];
}

/** What the launcher does once. Without a network it goes on, since a sandbox with none is still safe. */
export async function prepare(settings: LauncherSettings): Promise<Prepared> {
  const { execMemory: memoryBytes, execProcesses: processes, execCpus: cpus } = settings;
  const cells = new Cells(new TenantCgroups(new Cgroup(settings.cgroup), { memoryBytes, processes, cpus }));
  // First, because a cell copies the mounts that are there when it starts.
  const template = await stageTemplate(settings);
  const unenforced = await cells.connect(new Egress(settings, settings.spareUid)).then(
    () => [],
    (error: unknown) => [
      `network access, so commands have none: ${messageOf(error).replace(/\s+/g, " ").slice(0, 300)}`,
    ],
  );
  return { template, cells, unenforced };
}

async function stageTemplate({
  rootfs,
  secrets,
  spareUid,
  execTmpBytes,
}: LauncherSettings): Promise<Template> {
  const [help] = await Promise.all([execa("bwrap", ["--help"]), mountStage().then(stageAgent)]);
  writeFileSync(STAGED_FILTER, seccompProgram());
  const scratch = scratchOf(execTmpBytes);
  for (const { staged } of scratch) mkdirSync(staged);
  const image = rootfs && spareUid !== 0 ? await stageRootfs(rootfs) : rootfs;
  return {
    features: featuresFrom(help.stdout),
    systemArgs: [...systemArgs(image, secrets), ...(await stageEtc(image))],
    scratch,
  };
}
