import { once } from "node:events";

import { join } from "node:path";
import { execa } from "execa";
import { relayTo, run } from "../network/world.js";
import type { Server } from "../server.js";

/** Where the database and the bucket are. */
export const CENTRE = "10.7.0.1";

/** Network namespaces with no route out: one has a switch and the address CENTRE, and each host has its own. Needs root. */
export class Lan {
  /** A command that enters the switch's. */
  centre: string[];
  private readonly children = [];
  private readonly relays = [];

  async start() {
    this.centre = await this.spawn();
    await run(
      this.centre,
      `ip link add switch type bridge; ip address add ${CENTRE}/24 dev switch; ip link set switch up`,
    );
    return this;
  }

  /** The test reaches its gateway however its cable is. */
  async plug(server: Server, index: number) {
    const bridge = join(server.home, "bridge.sock");
    server.within = await this.spawn({ bridge });
    const pid = this.children.at(-1).pid;
    await run(
      this.centre,
      `ip link add port${index} type veth peer name cable netns ${pid}; ip link set port${index} master switch up`,
    );
    await run(server.within, `ip address add 10.7.0.${10 + index}/24 dev cable; ip link set cable up`);
    this.relays.push(await relayTo(bridge));
    server.fixedUrl = this.relays.at(-1).url;
  }

  /** Its packets vanish, and neither side is told. */
  setCut(index: number, isCut: boolean) {
    return run(this.centre, `ip link set port${index} ${isCut ? "nomaster" : "master switch"}`);
  }

  /** Connections to one of the centre's ports are reset. */
  setClosed(port: string, isClosed: boolean) {
    const rule = `table ip closed { chain input { type filter hook input priority 0; tcp dport ${port} reject with tcp reset; }; }`;
    return run(this.centre, isClosed ? `nft '${rule}'` : "nft delete table ip closed");
  }

  async remove() {
    for (const relay of this.relays) relay.close();
    for (const child of this.children) child.stdin.end();
    await Promise.all(this.children);
  }

  private async spawn(settings = {}) {
    const program = [
      process.execPath,
      join(import.meta.dirname, "../network/hosts.js"),
      JSON.stringify(settings),
    ];
    const child = execa("unshare", ["--net", "--", ...program]);
    this.children.push(child);
    await Promise.race([once(child.stdout, "data"), child]);
    const within = ["nsenter", "--target", `${child.pid}`, "--net", "--"];
    await run(within, "ip link set lo up");
    return within;
  }
}
