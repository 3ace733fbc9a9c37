import { once } from "node:events";
import { execa, type Subprocess } from "execa";
import { ResidentShell } from "../resident-shell.js";
import { LINK } from "./addresses.js";

/** Each of a command's connections is one of slirp4netns's descriptors, and one of the host's ports. */
const MAX_CONNECTIONS = 512;
const START_TIMEOUT_MS = 30_000;

/** So that a port is free again when its command has ended, any port can be bound, and IPv6 is up at once. */
const SETTINGS = `cd /proc/sys/net && echo 0 >ipv4/tcp_max_tw_buckets && echo 0 >ipv4/ip_unprivileged_port_start &&
if cd ipv6/conf/default 2>/dev/null; then echo 0 >accept_dad && echo 0 >router_solicitation_delay; fi`;

/**
 * A network namespace, its firewall, and the slirp4netns that carries its traffic as the host's own sockets. It
 * belongs to a user namespace that is not the sandbox's, so nothing in a sandbox can ever change the firewall.
 */
export class CellNetwork {
  private readonly owner: ResidentShell;
  private slirp?: Pick<Subprocess, "pid" | "kill"> & PromiseLike<unknown>;
  private applying: Promise<void>;
  private isSlirpEnded = false;

  /** `uid` is a user that runs no sandbox of a tenant. */
  constructor(private readonly uid: number) {
    this.owner = new ResidentShell(["unshare", "--user", "--map-root-user", "--net", "--"], {
      uid,
      gid: uid,
    });
    this.applying = this.owner.must(SETTINGS);
  }

  /** Valid once `created` has resolved. */
  get path(): string {
    return `/proc/${this.owner.pid}/ns/net`;
  }

  get created(): Promise<void> {
    return this.applying;
  }

  get slirpPid(): number | undefined {
    return this.isSlirpEnded ? undefined : this.slirp?.pid;
  }

  get isAlive(): boolean {
    return this.owner.isAlive && !this.isSlirpEnded;
  }

  /** Replaces the rules in one step. */
  setFirewall(rules: string): Promise<void> {
    return (this.applying = this.applying.then(() => this.owner.must(`nft -f - <<'END'\n${rules}\nEND`)));
  }

  async connect(mayReachLoopback: boolean): Promise<void> {
    const args = [
      [`--nofile=${MAX_CONNECTIONS}`, "--", "slirp4netns", "--configure", "--mtu=65520", "--ready-fd=3"],
      [`--cidr=${LINK.ranges[0]}`, "--enable-ipv6", "--enable-sandbox", "--enable-seccomp"],
      mayReachLoopback ? [] : ["--disable-host-loopback"],
      [`${this.owner.pid}`, "tap0"],
    ].flat();
    const stdio = ["ignore", "ignore", "pipe", "pipe"] as const;
    const options = { uid: this.uid, gid: this.uid, cwd: "/", buffer: false, reject: false, cleanup: false };
    const slirp = execa("prlimit", args, { ...options, stdio });
    this.slirp = slirp;
    let complaint = "";
    slirp.stderr.on("data", (data: Buffer) => (complaint = (complaint + data.toString()).slice(0, 1024)));
    const ended = slirp.then(({ originalMessage = "" }) => {
      this.isSlirpEnded = true;
      const lines = complaint.split("\n").filter((line) => line !== "" && !line.startsWith("WARNING"));
      throw new Error(`slirp4netns ended: ${lines[0] ?? originalMessage}`);
    });
    const signal = AbortSignal.timeout(START_TIMEOUT_MS);
    await Promise.race([once(slirp.stdio[3], "data", { signal }), ended]);
  }

  async close(): Promise<void> {
    this.slirp?.kill("SIGKILL");
    await Promise.all([this.slirp, this.owner.close()]);
  }
}
