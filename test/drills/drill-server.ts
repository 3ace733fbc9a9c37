import { readFileSync } from "node:fs";
import { expect, onTestFinished } from "vitest";
import { descendantsOf, processes } from "../processes.js";
import { Server } from "../server.js";
import { PATIENCE } from "./load.js";

export const ROLES = ["storage-node", "daemon", "gateway"] as const;
export type Role = (typeof ROLES)[number];

/** A server to be killed, which remembers the processes that it has had. */
export class DrillServer extends Server {
  private readonly seen = new Map<number, string>();

  constructor() {
    super(["--log-level", "warn"]);
    onTestFinished(async ({ task }) => {
      await this.remove();
      if (task.result?.state === "fail") console.error(this.log.slice(-8000));
    });
  }

  /** Undefined between a role's death and its next start. */
  findRole(role: Role): number | undefined {
    const isRole = ({ parent, command }) =>
      parent === this.process.pid && command.includes(`/${role}/main.js`);
    return this.remember().find(isRole)?.pid;
  }

  /** Resolves once the supervisor has begun to start the role again. */
  async kill(role: Role) {
    const pid = this.findRole(role);
    process.kill(pid, "SIGKILL");
    const hasRestarted = () => (this.findRole(role) ?? pid) !== pid;
    await expect.poll(hasRestarted, { ...PATIENCE, message: `the ${role} is not started again` }).toBe(true);
  }

  async killAll() {
    // Or it could see a role die, and start another, before its own turn comes.
    process.kill(this.process.pid, "SIGSTOP");
    for (const pid of [...ROLES.map((role) => this.findRole(role)), this.process.pid]) {
      process.kill(pid, "SIGKILL");
    }
    await this.expectNothingLeft();
  }

  async untilServing() {
    await expect.poll(() => this.namespace("tenant0").sh("echo up"), PATIENCE).toBe("up\n");
  }

  /** The roles that ended, whether killed or by themselves. */
  deaths(): Role[] {
    return this.logLines().flatMap(({ ended }) => ended ?? []);
  }

  override async stop(signal?: NodeJS.Signals) {
    if (this.process) this.remember();
    return await super.stop(signal);
  }

  /** The FUSE mount is in a private namespace, which ends with the last process in it. */
  async expectNothingLeft() {
    // A long drill sees process ids come round again, so the command line must match too.
    const left = () => processes().filter(({ pid, command }) => this.seen.get(pid) === command);
    await expect.poll(left, PATIENCE).toEqual([]);
    await this.process;
    expect(readFileSync("/proc/self/mounts", "utf8")).not.toContain("/sys/fs/fuse fuse");
    this.seen.clear();
  }

  private remember() {
    const all = descendantsOf(this.process.pid);
    for (const { pid, command } of all) this.seen.set(pid, command);
    return all;
  }
}
