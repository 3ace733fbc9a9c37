import { copyFileSync, mkdirSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { execa } from "execa";
import { upload } from "../test/drills/files.js";
import type { Server } from "../test/server.js";
import { rest } from "./setting.js";

/** A directory in which shell commands can be timed. */
export interface Place {
  put(file: string): Promise<unknown>;
  run(command: string): Promise<unknown>;
  /** Empties the FUSE mount's caches. What lies under the mount stays in the page cache. */
  chill(): Promise<unknown>;
  close(): Promise<unknown>;
}

/** A command's time here is the whole REST call: its sandbox, its checkpoint, its events and its wait for the disk. */
export function inNamespace(server: Server, name: string): Place {
  const ns = server.namespace(name);
  const run = (command) => rest(server, name, "/v1/exec", { command, timeout_ms: 600_000 });
  return {
    put: (file) => upload(ns, basename(file), readFileSync(file)),
    run,
    async chill() {
      const { checkpoint_id } = await ns.ok("POST", "/v1/checkpoints");
      await ns.ok("POST", `/v1/checkpoints/${checkpoint_id}/restore`);
      await ns.ok("DELETE", `/v1/checkpoints/${checkpoint_id}`);
      await run(":");
    },
    close: async () => {},
  };
}

export function onDisk(directory: string): Place {
  mkdirSync(directory, { recursive: true });
  const env = { PATH: process.env.PATH, LANG: "C.UTF-8", HOME: `${directory}.home` };
  return {
    put: async (file) => copyFileSync(file, join(directory, basename(file))),
    // Not by `cwd`, with which this process would touch the mount.
    run: (command) =>
      execa("bash", ["-c", `cd "$0" && { ${command}\n}`, directory], { env, extendEnv: false }),
    chill: async () => {},
    close: async () => {},
  };
}

export async function onBindfs(directory: string): Promise<Place> {
  const place = onDisk(directory);
  mkdirSync(`${directory}.under`);
  const mount = () => execa("bindfs", [`${directory}.under`, directory]);
  const close = () => execa("fusermount", ["-u", directory]);
  await mount();
  return { ...place, chill: () => close().then(mount), close };
}
