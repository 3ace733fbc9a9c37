import { describe, expect, test } from "vitest";
import { SKIP_ROOT_TESTS } from "../server.js";
import { HOST_OWN, NAME_SERVER, NON_PUBLIC, PUBLIC, useWorld } from "./world.js";

const withRoot = describe.skipIf(SKIP_ROOT_TESTS);

/** A script that prints those of `hosts` that answer over TCP. */
const tryAll = (hosts) =>
  `for host in ${hosts.join(" ")}; do
    [[ $host == *:* ]] && url="[$host]" || url=$host
    [[ $(curl -gs -m 10 "http://$url/") != reached ]] || echo $host
  done`;
const lines = (text) => text.split("\n").filter(Boolean);
const reached = async (ns, hosts) => lines(await ns.sh(tryAll(hosts)));

const UDP = `import socket, sys
for host in sys.argv[1:]:
    s = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
    s.settimeout(10)
    try: s.sendto(b"hi", (host, 7)); s.recv(9); print(host)
    except PermissionError: pass`;

async function keyed(server, network, name?) {
  const { admin_key, workspace_id } = server.credentials;
  const admin = server.namespace("admin", admin_key);
  const { api_key } = await admin.ok("POST", `/v1/workspaces/${workspace_id}/keys`, {
    name: "narrow",
    network,
  });
  return server.namespace(name, api_key);
}

withRoot("by default, in a world that needs root to make,", () => {
  const world = useWorld();
  const { server } = world;

  test("a command resolves names and reaches public addresses, in IPv4 and IPv6", async () => {
    const ns = server.namespace();
    expect(await reached(ns, [...PUBLIC, "www.test"])).toEqual([...PUBLIC, "www.test"]);
    expect(await ns.sh("curl -s4 www.test; curl -s6 www.test")).toBe("reachedreached");
    expect(lines(await ns.sh(`python3 - ${PUBLIC.join(" ")}`, { stdin: UDP }))).toEqual(PUBLIC);
  });

  test("it reaches no other address, though the host does, whatever DNS answers", async () => {
    const closed = [...NON_PUBLIC, ...HOST_OWN, NAME_SERVER];
    const disguised = ["127.0.0.1", "::1", "0.0.0.0", "::ffff:10.1.2.3", "metadata.test", "host.test"];
    expect(lines(await world.onHost(tryAll([...closed, ...disguised])))).toEqual([...closed, ...disguised]);
    const ns = server.namespace();
    const link = ["host.troved.internal", "198.19.255.3", "198.19.255.4", "fd00::2", "fd00::3"];
    expect(await reached(ns, [...closed, ...disguised, ...link])).toEqual([]);
    expect(await ns.sh(`python3 - ${closed.join(" ")} 198.19.255.3`, { stdin: UDP })).toBe("");
    expect((await ns.exec("curl -m 10 169.254.169.254")).exit_code, "refused, not left to time out").toBe(7);
  });

  test("an address that the host gains is closed, also to a command that is running", async () => {
    const ns = server.namespace();
    const waiting = ns.sh(
      `touch started; until [[ -e go ]]; do sleep 0.05; done; ${tryAll(["93.184.0.77"])}`,
    );
    await expect.poll(() => ns.sh("ls")).toBe("started\n");
    await world.onHost("ip address add 93.184.0.77/32 dev cable");
    const status = async () => (await ns.exec("curl -m 1 93.184.0.77")).exit_code;
    await expect.poll(status, { timeout: 20_000 }).toBe(7);
    await ns.sh("sleep 1; touch go");
    expect(await waiting).toBe("");
  });

  test("a command cannot change its firewall or forge packets", async () => {
    const attempts = [
      "nft flush ruleset",
      "ip address add 10.0.0.1/8 dev tap0",
      "python3 -c 'import socket; socket.socket(17, 3)'",
    ];
    for (const attempt of attempts) {
      expect((await server.namespace().exec(attempt)).stderr).toContain("Operation not permitted");
    }
  });

  test("its own ports are its own, and free again for the next command", async () => {
    const [ns, other] = [server.namespace(), server.namespace()];
    const serve =
      "python3 -m http.server 80 >/dev/null 2>&1 & until curl -so /dev/null localhost; do sleep 0.05; done";
    const serving = ns.sh(`${serve}; touch up; until [[ -e go ]]; do sleep 0.05; done`);
    await expect.poll(() => ns.sh("ls"), { timeout: 20_000 }).toBe("up\n");
    for (const neighbour of [ns, other]) {
      expect((await neighbour.exec("curl localhost || curl 198.19.255.100")).exit_code).toBe(7);
    }
    await ns.write("go", "");
    await serving;
    await ns.sh(`python3 -c 'import socket; socket.socket().bind(("", 80))'`);
  });

  test("a key with no network has only loopback, even after a wider key's command in its namespace", async () => {
    const wide = server.namespace();
    const ns = await keyed(server, "none", wide.name);
    for (let round = 0; round < 2; round++) {
      expect(await reached(wide, ["www.test"])).toEqual(["www.test"]);
      expect(await reached(ns, [...PUBLIC, "www.test", "127.0.0.1"])).toEqual([]);
    }
    expect(await ns.sh("tail -n +3 /proc/net/dev | cut -d: -f1 | xargs")).not.toContain("tap");
  });

  test("a key with a list reaches those of its hosts that are public, and no name server", async () => {
    const ns = await keyed(server, [
      "www.test",
      "2a00:2::2",
      "metadata.test",
      "10.1.2.3",
      "host.test",
      "nowhere.test",
    ]);
    const tried = ["www.test", "other.test", "metadata.test", "host.test", ...PUBLIC, ...NON_PUBLIC];
    expect(await reached(ns, tried)).toEqual(["www.test", "93.184.216.34", "2a00:2::1", "2a00:2::2"]);
    expect((await ns.exec("getent hosts other.test")).stdout).toBe("");
  });
});

withRoot("with ranges opened and closed, in a world that needs root to make,", () => {
  const { server } = useWorld([
    ...["--egress-allow", "10.0.0.0/8,10.1.2.3,fd12::/16", "--egress-allow", "127.0.0.0/8"],
    ...["--egress-deny", "10.2.0.0/16,93.184.216.35"],
  ]);

  test("a command reaches what is allowed and not denied", async () => {
    expect(await reached(server.namespace(), [...NON_PUBLIC, ...PUBLIC, "host.troved.internal"])).toEqual([
      ...["10.1.2.3", "fd12::1", "93.184.216.34", "2a00:2::1", "2a00:2::2", "host.troved.internal"],
    ]);
  });

  test("a key's list still narrows it", async () => {
    const ns = await keyed(server, ["10.1.2.3", "10.2.0.1"]);
    expect(await reached(ns, [...NON_PUBLIC, ...PUBLIC, "host.troved.internal"])).toEqual(["10.1.2.3"]);
  });
});
