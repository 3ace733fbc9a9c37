import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { text } from "node:stream/consumers";
import { KiB } from "../../proto/wire/limits.js";
import { READAHEAD_BYTES, TRANSFER_MAX_BYTES } from "./protocol.js";

export interface MountPlace {
  directory: string;
  /** Mount in this process's mount namespace, not in ours. */
  besidePid?: number;
}

const OPTIONS = [
  "fd=3,rootmode=40000,user_id=0,group_id=0,allow_other,default_permissions",
  `nosuid,nodev,noatime,max_read=${TRANSFER_MAX_BYTES}`,
].join();

/**
 * A thread that is sending a notice cannot be killed while it waits for a lock, and keeps the device open, so that
 * the holder of the lock waits for ever too. This shell outlives us to break that, by aborting the connection.
 * It also makes the mount, so that there is none without it. It gets the signal once for each of our threads that
 * ends, and must ignore all but the first.
 */
const KEEPER = `trap : TERM PIPE
mount --internal-only --no-canonicalize --no-mtab --types fuse.troved --options ${OPTIONS} troved "$1" || exit
echo mounted; exec >/dev/null 2>&1 3>&-
read -r _; trap '' TERM
exec umount --force --lazy --no-canonicalize --no-mtab -- "$1"`;

/** Mounts an open /dev/fuse. The returned function unmounts it, as the end of this process also does. */
export async function mountDevice(fd: number, place: MountPlace): Promise<() => Promise<void>> {
  const enter = place.besidePid ? ["nsenter", "--mount", "--target", `${place.besidePid}`, "--"] : [];
  const shell = ["--pdeathsig", "TERM", ...enter, "sh", "-c", KEEPER, "troved-mount-keeper", place.directory];
  const keeper = spawn("setpriv", shell, { stdio: ["pipe", "pipe", "pipe", fd] });
  await once(keeper, "spawn");
  const exited = once(keeper, "exit");
  const [stdout, stderr] = await Promise.all([text(keeper.stdout!), text(keeper.stderr!)]);
  if (!stdout.includes("mounted")) throw new Error(`cannot mount FUSE: ${stderr.trim().split("\n")[0]}`);
  widenReadahead(keeper.pid!);
  return async () => {
    keeper.stdin!.destroy();
    await exited;
  };
}

/** The kernel's default would cut a long read into requests of 128 KiB. Only root may change it. */
function widenReadahead(pid: number): void {
  try {
    const mounts = readFileSync(`/proc/${pid}/mountinfo`, "utf8").split("\n");
    const device = mounts.findLast((line) => line.includes(" - fuse.troved "))?.split(" ")[2];
    writeFileSync(`/sys/class/bdi/${device}/read_ahead_kb`, `${READAHEAD_BYTES / KiB}`, { flag: "r+" });
  } catch {
    // Reads are only slower.
  }
}
