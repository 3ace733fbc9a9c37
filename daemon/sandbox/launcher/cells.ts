import type { NetworkPolicy } from "../../network/policy.js";
import type { TenantCgroups } from "../cgroups/tenants.js";
import { tenancyKey, type SandboxSpec } from "../protocol.js";
import { WarmPool } from "../warm-pool.js";
import { Cell } from "./cell.js";
import type { Egress } from "./network/egress.js";
import { resolveHosts } from "./network/resolve.js";

const IDLE = { max: 32, maxPerKey: 32, idleMs: 10_000 };
/** Cells with the public network that wait for any namespace. */
const SPARES = 2;
/** Lets the command that took a spare go first. */
const SPARE_DELAY_MS = 50;
/** How long the addresses of a list of hosts are used for new sandboxes. */
const RESOLVED_MS = 60_000;

/** Keeps cells ready, so that their start is not on a command's path. */
export class Cells {
  private readonly idle = new WarmPool<Cell>(IDLE, (cell) => void cell.close());
  private readonly spares: Promise<Cell | undefined>[] = [];
  private egress?: Egress;

  constructor(private readonly cgroups: TenantCgroups) {}

  /** Until this has succeeded, no cell has a network. */
  async connect(egress: Egress): Promise<void> {
    await egress.start();
    this.spares.push(Promise.resolve(await Cell.open(egress)));
    this.egress = egress;
  }

  async take(spec: SandboxSpec): Promise<Cell> {
    const idle = spec.resident ? undefined : await this.takeIdle(tenancyKey(spec));
    if (idle) return idle;
    const cell = await this.fresh(spec.network);
    try {
      await cell.bind(this.cgroups.add(spec.namespace, spec.resident?.memoryBytes));
      return cell;
    } catch (error) {
      void cell.close();
      throw error;
    }
  }

  /** Makes the cell that was taken for `spec` another namespace's first. False if that one has cells. */
  reassign(spec: SandboxSpec, namespace: string): boolean {
    if (!this.cgroups.rename(spec.namespace, namespace)) return false;
    spec.namespace = namespace;
    return true;
  }

  /** A cell whose limit was hit is not kept, so that its counters tell of one command. */
  giveBack(cell: Cell, spec: SandboxSpec, isSound: boolean): void {
    const isKept = isSound && !spec.resident && this.idle.add(tenancyKey(spec), () => Promise.resolve(cell));
    if (!isKept) void cell.close();
  }

  private async takeIdle(key: string): Promise<Cell | undefined> {
    const cell = await this.idle.take(key, "newest");
    if (!cell) return undefined;
    const isStale = cell.hostsFile !== undefined && performance.now() - cell.bornMs > RESOLVED_MS;
    if (cell.isAlive && !isStale) return cell;
    void cell.close();
    return this.takeIdle(key);
  }

  private async fresh(policy: NetworkPolicy): Promise<Cell> {
    const { egress } = this;
    if (!egress || policy === "none") return Cell.open();
    if (policy !== "public") return Cell.open(egress, await resolveHosts(policy));
    setTimeout(() => {
      while (this.spares.length < SPARES) this.spares.push(Cell.open(egress).catch(() => undefined));
    }, SPARE_DELAY_MS);
    const spare = await this.spares.shift();
    if (spare?.isAlive) return spare;
    void spare?.close();
    return Cell.open(egress);
  }
}
