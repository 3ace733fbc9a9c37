import { rmSync, writeFileSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { setTimeout as delay } from "node:timers/promises";
import type { CellCgroup } from "../cgroups/tenants.js";
import { quote } from "../quote.js";
import { hostsText } from "./etc.js";
import type { CellNetwork } from "./network/cell-network.js";
import type { Egress } from "./network/egress.js";
import type { ResolvedHost } from "./network/resolve.js";
import { ResidentShell } from "./resident-shell.js";
import { STAGE } from "./stage.js";

/** The host has 3,072 for all containers together. */
const MAX_TERMINALS = 32;
const MOUNT_TERMINALS = `mount -n -t devpts -o newinstance,ptmxmode=666,mode=620,max=${MAX_TERMINALS} devpts /dev/pts`;

/**
 * What is too slow to make for each command: a cgroup, a network and a pool of terminals, with a shell inside them
 * that starts one sandbox at a time. Once bound to a namespace, a cell serves no other.
 */
export class Cell {
  readonly bornMs = performance.now();
  /** Replaces the sandbox's /etc/hosts. */
  hostsFile?: string;
  private residentShell?: ResidentShell;
  private network?: CellNetwork;
  private place?: CellCgroup;

  private constructor(private readonly egress?: Egress) {}

  /** Without `egress` it has no network, and with `hosts` it reaches only those. */
  static async open(egress?: Egress, hosts?: ResolvedHost[]): Promise<Cell> {
    const cell = new Cell(egress);
    try {
      if (!egress) await cell.enter();
      cell.network = await egress?.open(
        hosts?.map(({ address }) => address),
        (path) => cell.enter(path),
      );
      if (hosts) writeFileSync((cell.hostsFile = `${STAGE.hosts}/${cell.shell.pid}`), hostsText(hosts));
      return cell;
    } catch (error) {
      await cell.close();
      throw error;
    }
  }

  get shell(): ResidentShell {
    return this.residentShell!;
  }

  /** If not, its shell is in the host's network namespace, which each sandbox must leave. */
  get hasNetwork(): boolean {
    return this.network !== undefined;
  }

  /** Valid once the cell is bound. */
  get confinement(): CellCgroup {
    return this.place!;
  }

  get isAlive(): boolean {
    return this.shell.isAlive && this.network?.isAlive !== false;
  }

  async bind(place: CellCgroup): Promise<void> {
    this.place = place;
    const { doors } = place.cgroup;
    await this.shell.must([":", ...doors.map((door) => `echo 0 >${quote([door])}`)].join(" && "));
    // So that the tenant pays for its traffic. Moving another process takes milliseconds, so nothing waits for it.
    const slirpPid = this.network?.slirpPid;
    if (slirpPid) for (const door of doors) writeFile(door, `${slirpPid}`).catch(() => {});
  }

  /** Call when no sandbox runs in it. */
  async close(): Promise<void> {
    if (this.hostsFile) rmSync(this.hostsFile);
    await Promise.all([this.residentShell?.close(), this.network && this.egress?.close(this.network)]);
    for (let waitMs = 1; this.place?.remove() === false; waitMs = Math.min(waitMs * 2, 1000))
      await delay(waitMs);
  }

  private enter(networkPath?: string): Promise<void> {
    const unshare: [string, ...string[]] = ["unshare", "--mount", "--propagation", "slave", "--"];
    this.residentShell = new ResidentShell(
      networkPath ? ["nsenter", `--net=${networkPath}`, "--", ...unshare] : unshare,
    );
    return this.shell.must(MOUNT_TERMINALS);
  }
}
