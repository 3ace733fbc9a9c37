import { chmodSync, copyFileSync, mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { execa } from "execa";

/**
 * A tmpfs that only the launcher's mount namespace has, so it leaves nothing behind and its paths tell a
 * sandbox nothing about the host.
 */
const ROOT = "/dev/shm";
/** Room for the largest script and input of every command that may run at once. */
const SIZE = "1g";

export const STAGE = {
  etc: `${ROOT}/etc`,
  channels: `${ROOT}/channels`,
  /** The same files. A descriptor opened here cannot be reopened for writing, even by the file's owner. */
  readOnlyChannels: `${ROOT}/input`,
  scratch: `${ROOT}/scratch`,
  hosts: `${ROOT}/hosts`,
  agent: `${ROOT}/agent`,
  rootfs: `${ROOT}/rootfs`,
};

export const STAGED_FILTER = `${ROOT}/seccomp`;

export async function mountStage(): Promise<void> {
  await execa("mount", ["-n", "-t", "tmpfs", "-o", `size=${SIZE},mode=755,nosuid,nodev`, "troved", ROOT]);
  for (const directory of Object.values(STAGE)) {
    mkdirSync(directory, directory === STAGE.channels ? 0o700 : 0o755);
  }
  await execa("mount", ["-n", "-o", "bind,ro", STAGE.channels, STAGE.readOnlyChannels]);
}

/** Shows the image where every sandbox's user can reach it, whatever the modes of the directories above it. */
export async function stageRootfs(rootfs: string): Promise<string> {
  await execa("mount", ["-n", "--rbind", rootfs, STAGE.rootfs]);
  return STAGE.rootfs;
}

/** The agent and the parser run on this very Node, wherever that is installed. Call before the first cell is opened. */
export async function stageAgent(): Promise<void> {
  const stage = (source: URL, name: string): void => {
    copyFileSync(source, `${STAGE.agent}/${name}`);
    chmodSync(`${STAGE.agent}/${name}`, 0o644);
  };
  stage(new URL("../../long-lived/agent/main.js", import.meta.url), "agent.mjs");
  const parser = new URL("../../documents/parser/", import.meta.url);
  mkdirSync(`${STAGE.agent}/parser`, 0o755);
  for (const name of readdirSync(parser)) stage(new URL(name, parser), `parser/${name}`);
  writeFileSync(`${STAGE.agent}/node`, "");
  await execa("mount", ["-n", "--bind", process.execPath, `${STAGE.agent}/node`]);
}
