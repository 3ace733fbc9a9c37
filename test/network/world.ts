import { once } from "node:events";
import { mkdirSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { execa } from "execa";
import { afterAll, beforeAll } from "vitest";
import { Server } from "../server.js";

export const PUBLIC = ["93.184.216.34", "2a00:2::1", "93.184.216.35", "2a00:2::2"];
export const NON_PUBLIC = [
  ...[
    "10.1.2.3",
    "10.2.0.1",
    "172.16.0.9",
    "192.168.5.5",
    "100.100.100.200",
    "169.254.169.254",
    "168.63.129.16",
  ],
  ...["198.18.0.1", "192.0.0.192", "fd00:ec2::254", "fd12::1", "64:ff9b::a01:203", "2002:a01:203::1"],
];
export const HOST_OWN = ["10.9.0.1", "93.184.0.1", "2a00:1::1"];
export const NAME_SERVER = "10.9.0.2";

const NAMES = {
  "www.test": ["5db8d822", "2a000002000000000000000000000001"],
  "other.test": ["5db8d823", "2a000002000000000000000000000002"],
  "metadata.test": ["a9fea9fe", "fd000ec2000000000000000000000254"],
  "host.test": ["5db80001"],
};

/**
 * Two network namespaces joined by one cable, with no route out: the server's host, and a world that has all the
 * other addresses. Both answer HTTP on port 80 and echo UDP on port 7. Needs root.
 */
export class World {
  readonly server;
  /** What the world serves over HTTP. */
  readonly files;
  private readonly children = [];
  private relay;

  constructor(flags: string[]) {
    this.server = new Server([...flags, "--port", "7420"]);
    this.files = join(this.server.home, "www");
  }

  async start() {
    const { home } = this.server;
    const bridge = join(home, "bridge.sock");
    mkdirSync(this.files);
    const [host, world] = await Promise.all([
      this.spawn({ bridge }),
      this.spawn({ names: NAMES, files: this.files }),
    ]);
    const enter = (pid) => ["nsenter", "--target", `${pid}`, "--net", "--mount", "--"];
    this.server.within = enter(host);
    const add = (address, device) =>
      `ip address add ${address} dev ${device} ${address.includes(":") ? "nodad" : ""}`;
    writeFileSync(join(home, "resolv.conf"), `nameserver ${NAME_SERVER}\n`);
    await this.onHost(`mount --bind ${home}/resolv.conf /etc/resolv.conf
      echo 0 >/proc/sys/net/ipv6/conf/default/accept_dad
      ip link add cable type veth peer name cable netns ${world}; ip link set cable up; ip link set lo up
      ${["10.9.0.1/24", "93.184.0.1/32", "2a00:1::1/64"].map((address) => add(address, "cable")).join("\n")}
      ip route add default via ${NAME_SERVER}; ip route add default via 2a00:1::2`);
    await run(
      enter(world),
      `echo 0 >/proc/sys/net/ipv6/conf/cable/accept_dad; ip link set cable up; ip link set lo up
      ${[`${NAME_SERVER}/24`, "2a00:1::2/64"].map((address) => add(address, "cable")).join("\n")}
      ${[...PUBLIC, ...NON_PUBLIC].map((address) => add(address, "lo")).join("\n")}`,
    );

    this.relay = await relayTo(bridge);
    this.server.fixedUrl = this.relay.url;
    await this.server.start();
  }

  onHost(script: string) {
    return run(this.server.within, script);
  }

  async remove() {
    await this.server.remove();
    this.relay?.close();
    for (const child of this.children) child.stdin.end();
    await Promise.all(this.children);
  }

  private async spawn(settings) {
    const program = [process.execPath, join(import.meta.dirname, "hosts.js"), JSON.stringify(settings)];
    const child = execa("unshare", ["--net", "--mount", "--", ...program]);
    this.children.push(child);
    await Promise.race([once(child.stdout, "data"), child]);
    return child.pid;
  }
}

/** A loopback port that leads to the `bridge` of hosts.js. */
export async function relayTo(bridge: string) {
  const relay = createServer((outer) => {
    const inner = connect(bridge);
    outer
      .on("error", () => inner.destroy())
      .pipe(inner)
      .on("error", () => outer.destroy())
      .pipe(outer);
  });
  await once(relay.listen(0, "127.0.0.1"), "listening");
  return { url: `http://127.0.0.1:${relay.address().port}`, close: () => relay.close() };
}

export async function run([file, ...args], script) {
  // Without the environment, which may name a proxy.
  const options = { env: { PATH: process.env.PATH }, extendEnv: false };
  return (await execa(file, [...args, "bash", "-ec", script], options)).stdout;
}

export function useWorld(flags: string[] = []) {
  const world = new World(flags);
  beforeAll(() => world.start());
  afterAll(() => world.remove());
  return world;
}
