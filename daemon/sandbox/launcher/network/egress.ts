import { existsSync, statSync } from "node:fs";
import { execa } from "execa";
import { CellNetwork } from "./cell-network.js";
import { firewallRules, mayReachLoopback, type EgressRanges } from "./firewall.js";
import { HostAddresses } from "./host-addresses.js";

const TUN = "/dev/net/tun";

/** Makes the cells' networks, and keeps their firewalls in step with the host's addresses. */
export class Egress {
  /** Each network, and the only addresses that it may reach if it is narrowed. */
  private readonly networks = new Map<CellNetwork, string[] | undefined>();
  private readonly host = new HostAddresses(() => this.refresh(), giveUp);

  constructor(
    private readonly ranges: EgressRanges,
    private readonly uid: number,
  ) {}

  async start(): Promise<void> {
    if (!existsSync(TUN)) throw new Error(`there is no ${TUN}; run: sudo modprobe tun`);
    await Promise.all([this.host.start(), this.uid !== 0 && openTunToSlirp()]);
  }

  /** `enter` is called as soon as the namespace exists, so that its work overlaps the rest. */
  async open(only: string[] | undefined, enter: (path: string) => Promise<void>): Promise<CellNetwork> {
    const network = new CellNetwork(this.uid);
    try {
      await network.created;
      this.networks.set(network, only);
      const connected = network.connect(mayReachLoopback(this.ranges));
      await Promise.all([this.apply(network), connected, enter(network.path)]);
      return network;
    } catch (error) {
      await this.close(network);
      throw error;
    }
  }

  close(network: CellNetwork): Promise<void> {
    this.networks.delete(network);
    return network.close();
  }

  private apply(network: CellNetwork): Promise<void> {
    return network.setFirewall(firewallRules(this.ranges, this.host.current, this.networks.get(network)));
  }

  private refresh(): void {
    // A network whose rules cannot be renewed is cut off.
    for (const network of this.networks.keys()) this.apply(network).catch(() => this.close(network));
  }
}

/** Where only root may open the device, the launcher's mount namespace gets a node that slirp4netns may. */
async function openTunToSlirp(): Promise<void> {
  if ((statSync(TUN).mode & 0o006) === 0o006) return;
  await execa("sh", ["-c", `mount -n -t tmpfs -o mode=755 troved /dev/net && mknod -m 666 ${TUN} c 10 200`]);
}

/** Ends the launcher and every sandbox with it, rather than let them reach an address that the host may gain. */
function giveUp(cause: unknown): never {
  throw new Error("the host's addresses can no longer be watched", { cause });
}
