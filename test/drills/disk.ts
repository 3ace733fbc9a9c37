import { mkdirSync, mkdtempSync, readFileSync, rmSync, statfsSync, statSync } from "node:fs";
import { truncateSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { execa } from "execa";
import { expect, onTestFinished, type TestContext } from "vitest";
import { MiB } from "../../proto/wire/limits.js";
import { PATIENCE } from "./load.js";

/**
 * Unmounts when its input ends, as it also does if the test is killed. That frees the loop device too. The
 * options keep ext4 from writing anything that it was not asked to sync.
 */
const MOUNTER = `
  mount -t ext4 -o loop,noatime,commit=600,noauto_da_alloc "$1" "$2" || exit
  echo mounted; read -r _; exec umount --lazy "$2"`;

const OTHER_FILE = "other-program";

/** `npm test` must pass for an ordinary user, but CI must not pass without the drills. */
export function requireRoot({ skip }: TestContext) {
  if (process.getuid() === 0) return;
  const reason = "this drill mounts a loop device, which needs root";
  if (process.env.CI === "true") throw new Error(`${reason}: run the tests as root in CI`);
  skip(reason);
}

/** An ext4 filesystem on a loop device, which lasts until the test ends. */
export class Disk {
  private readonly home = mkdtempSync(join(tmpdir(), "troved-disk-"));
  private readonly image = join(this.home, "image");
  readonly directory = join(this.home, "mount");
  private mounter;

  private constructor() {
    onTestFinished(() => this.remove());
  }

  static async create(sizeBytes: number) {
    const disk = new Disk();
    writeFileSync(disk.image, "");
    truncateSync(disk.image, sizeBytes);
    // No blocks are kept back for root, so a full disk is full for the server too.
    const options = "-q -b 4096 -m 0 -E lazy_itable_init=0,lazy_journal_init=0".split(" ");
    await execa("/sbin/mkfs.ext4", [...options, disk.image]);
    return await disk.mount();
  }

  /** The disk as a power cut would leave it: what the device holds, without what ext4 has only in memory. */
  async afterPowerCut() {
    const copy = new Disk();
    const copyUndisturbed = async () => {
      const before = this.writeCounts();
      await execa("cp", ["--sparse=always", this.image, copy.image]);
      const after = this.writeCounts();
      return before.inFlight === 0 && after.inFlight === 0 && after.sectors === before.sectors;
    };
    // Background writeback would tear the copy into a state that no power cut can leave.
    await expect.poll(copyUndisturbed, PATIENCE).toBe(true);
    return await copy.mount();
  }

  /** Plays another program, whose file takes every block that is left. */
  async fill() {
    const file = join(this.directory, OTHER_FILE);
    const fillUp = async () => {
      for (const size of [MiB, 4096]) {
        const args = ["if=/dev/zero", `of=${file}`, `bs=${size}`, "oflag=append", "conv=notrunc,fsync"];
        await execa("dd", args, { reject: false });
      }
      return statfsSync(this.directory).bavail;
    };
    await expect.poll(fillUp, PATIENCE).toBe(0);
  }

  unfill() {
    rmSync(join(this.directory, OTHER_FILE));
  }

  async remove() {
    this.mounter?.stdin.end();
    await this.mounter;
    this.mounter = undefined;
    rmSync(this.home, { recursive: true, force: true });
  }

  private async mount() {
    mkdirSync(this.directory);
    this.mounter = execa("sh", ["-c", MOUNTER, "sh", this.image, this.directory], { detached: true });
    await Promise.race([this.mounter, new Promise((resolve) => this.mounter.stdout.once("data", resolve))]);
    return this;
  }

  private writeCounts() {
    const { dev } = statSync(this.directory);
    const device = `${(dev >> 8) & 0xfff}:${(dev & 0xff) | ((dev >> 12) & 0xfff00)}`;
    const fields = readFileSync(`/sys/dev/block/${device}/stat`, "utf8").trim().split(/ +/).map(Number);
    return { sectors: fields[6], inFlight: fields[8] };
  }
}
