import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect as connectPlainly } from "node:net";
import { join } from "node:path";
import { connect } from "node:tls";
import { execa } from "execa";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { PREFACE } from "../../proto/wire/link/frames.js";
import { keysIn, newBucket } from "../backing.js";
import { roset } from "../documents/roset.js";
import { ALLOW_LOOPBACK, Receiver } from "../receiver.js";
import { claimWatched, sandbox0, sh, textAt } from "../sandboxes/client.js";
import { Server } from "../server.js";
import { query } from "../servers/postgres.js";
import { StreamReader } from "../stream-reader.js";
import { Hosts } from "./hosts.js";

const hosts = new Hosts();
let a, b;
beforeAll(async () => {
  await hosts.prepare();
  for (let count = 0; count < 2; count++) hosts.add(ALLOW_LOOPBACK);
  [a, b] = await hosts.start();
});
afterAll(() => hosts.remove());

const listed = async (server) => JSON.parse((await server.operate("node", "list", "--json")).stdout);
const segmentsOf = (name) =>
  query(hosts.databaseUrl, "SELECT object, bytes::int FROM segments WHERE name = $1", name);
const shippedBytes = async (ns) => (
  await ns.server.workspace().feed({ namespace: ns.name }),
  (await segmentsOf(ns.name)).reduce((sum, { bytes }) => sum + bytes, 0)
);
/** Every entry's inode, kind, mode, links, size, time, target, attributes and content. */
const FINGERPRINT = `find . -printf '%i %y %m %n %s %T@ %l %p\\n' | sort | sha256sum; getfattr -hdR -e hex . | sha256sum; find . -type f -print0 | sort -z | xargs -0 cat | sha256sum`;

test("hosts that start together make one workspace, and new namespaces are spread over them", async () => {
  expect((await b.operate("workspace", "list")).stdout.split("\n")).toHaveLength(1);
  const names = ["n1", "n2", "n3", "n4", "n5", "n6"];
  for (const name of names) await a.namespace(name).write("f", name);
  expect(new Set(await Promise.all(names.map((name) => hosts.ownerOf(name))))).toEqual(new Set([a, b]));
  expect((await b.namespace().ok("GET", "/v1/namespaces")).namespaces).toMatchObject(
    names.map((name) => ({ name })),
  );
  expect(await listed(a)).toMatchObject(
    ["a", "b"].map((name) => ({ name, state: "up", loss_window_ms: 5000 })),
  );
  expect(await a.metrics()).toMatchObject({
    troved_loss_window_seconds: 5,
    troved_lease_held: 1,
    troved_hosts_up: 2,
  });
});

test("a host passes calls of every kind to the owner", async () => {
  const ns = await hosts.namespaceOn(b, a);
  const bytes = randomBytes(3_000_000);
  expect((await ns.fetch("/files/big", { method: "PUT", body: bytes })).status).toBe(200);
  expect(bytes.equals(Buffer.from(await (await ns.fetch("/files/big")).arrayBuffer()))).toBe(true);
  const streamed = await ns.fetch("/v1/exec/stream", {
    method: "POST",
    body: JSON.stringify({ command: "wc -c <big; rm big" }),
  });
  expect(await streamed.text()).toMatch(/3000000[^]*checkpoint_id/);
  expect(await ns.call("GET", "/v1/files/content?path=big")).toMatchObject({
    status: 404,
    body: { code: "not_found" },
  });
  const snapshot = await ns.ok("POST", "/v1/snapshots", {});
  expect((await b.namespace(ns.name).ok("GET", "/v1/snapshots")).snapshots).toEqual([snapshot]);
  expect(await hosts.ownerOf(ns.name)).toBe(b);
  expect([
    await a.namespace("never-used").call("GET", "/v1/checkpoints"),
    await hosts.ownerOf("never-used"),
  ]).toMatchObject([{ status: 200 }, undefined]);
});

test("shipments hold only what changed, a fork starts beside its parent at no cost, and deletion empties the bucket", async () => {
  const ns = await hosts.namespaceOn(b, a);
  await ns.sh("head -c 2000000 /dev/urandom >big");
  const whole = await shippedBytes(ns);
  expect(whole).toBeGreaterThan(2_000_000);
  const { checkpoint_id } = await ns.exec("echo x | dd of=big bs=1 seek=100000 conv=notrunc");
  await ns.ok("POST", `/v1/checkpoints/${checkpoint_id}/restore`);
  expect((await shippedBytes(ns)) - whole).toBeLessThan(200_000);

  const fork = a.namespace();
  await ns.ok("POST", `/v1/namespaces/${ns.name}/fork`, { name: fork.name });
  expect(await hosts.ownerOf(fork.name)).toBe(b);
  await shippedBytes(fork);
  const inherited = new Set((await segmentsOf(ns.name)).map(({ object }) => object));
  const objects = await segmentsOf(fork.name);
  expect(objects.filter(({ object }) => !inherited.has(object)).map(({ bytes }) => bytes < 2000)).toEqual([
    true,
  ]);
  expect((await ns.call("POST", `/v1/namespaces/${ns.name}/fork`, { name: "n1" })).status).toBe(409);
  expect((await ns.call("POST", `/v1/namespaces/${ns.name}/fork`, { name: "n2" })).status).toBe(409);

  const stored = async () =>
    (await keysIn(hosts.backing[3])).filter((key) => objects.some(({ object }) => key.endsWith(object)))
      .length;
  await ns.ok("DELETE", `/v1/namespaces/${ns.name}`);
  expect([await shippedBytes(ns), await stored()]).toEqual([0, objects.length]);
  await fork.ok("DELETE", `/v1/namespaces/${fork.name}`);
  await expect.poll(stored, { timeout: 10_000 }).toBe(0);
});

test("events of all hosts make one stream, and each is delivered once", async () => {
  const receiver = await new Receiver().start();
  const { webhook_id } = await a.workspace().createWebhook(receiver.url, { events: ["file.written"] });
  const reader = await StreamReader.open(b.workspace(), "/events/stream?types=file.written");
  const both = [await hosts.namespaceOn(a, b), await hosts.namespaceOn(b, a)];
  await Promise.all(
    both.flatMap((ns) => Array.from({ length: 10 }, (_, index) => ns.write(`f${index}`, "x"))),
  );
  const ids = (await reader.events(20)).map(({ id }) => id);
  expect((await a.workspace().events({ types: "file.written" })).slice(-20).map(({ id }) => id)).toEqual(ids);
  await expect
    .poll(
      async () =>
        (await b.workspace().ok("GET", `/webhooks/${webhook_id}/deliveries?state=pending`)).deliveries,
      { timeout: 20_000 },
    )
    .toEqual([]);
  expect(receiver.requests.map(({ event }) => event.id).sort()).toEqual(ids.sort());
  await b.workspace().ok("DELETE", `/webhooks/${webhook_id}`);
});

test("a key that one host revokes ends its command on another", async () => {
  const { key_id, api_key } = await a.workspace().createKey();
  const ns = await hosts.namespaceOn(b);
  const running = b
    .namespace(ns.name, api_key)
    .call("POST", "/v1/exec", { command: "touch began; sleep 25" });
  await expect.poll(() => ns.sh("ls"), { timeout: 10_000 }).toBe("began\n");
  await a.workspace().ok("DELETE", `/keys/${key_id}`);
  expect((await running).status).toBe(401);
});

test("the port for other hosts answers nobody who lacks the cluster's key", async () => {
  const port = Number((await listed(a))[0].address.split(":")[1]);
  const suite = { maxVersion: "TLSv1.2", ciphers: "ECDHE-PSK-CHACHA20-POLY1305", rejectUnauthorized: false };
  for (const options of [
    { ...suite, pskCallback: () => ({ psk: randomBytes(32), identity: "troved" }) },
    { rejectUnauthorized: false },
  ])
    await expect(once(connect({ host: "127.0.0.1", port, ...options }), "secureConnect")).rejects.toThrow(
      /alert|closed|disconnected/,
    );
  const plain = connectPlainly(port, "127.0.0.1").on("error", () => {});
  plain.write(PREFACE + "x".repeat(100));
  await new Promise((closed) => plain.resume().on("close", closed));
  expect(plain.bytesRead).toBeLessThan(8);
});

test("a host with another key, another bucket or none is refused with the cause", async () => {
  const stranger = new Server();
  stranger.backing = [];
  onTestFinished(() => stranger.remove());
  const key = ["--secret-key-file", join(a.home, "cluster.key")];
  for (const [flags, cause] of [
    [hosts.backing, /--secret-key-file .*copy it from another/],
    [[...hosts.backing.slice(0, 2), ...key], /the database is a cluster's/],
    [
      [...hosts.backing, ...key, "--bucket-url", await newBucket()],
      /not the bucket and prefix that the cluster uses/,
    ],
  ]) {
    [stranger.flags, stranger.log] = [flags, ""];
    await expect(stranger.start()).rejects.toThrow(cause);
  }
  expect(await listed(a)).toHaveLength(2);
});

test("a drain moves files, history, sandboxes and documents, and refuses no call meanwhile", async () => {
  const docs = roset(a);
  await docs.upload("terms.txt", "Invoices are due in thirty days.");
  const from = await hosts.ownerOf("");
  const to = from === a ? b : a;
  const away = roset(to, (await hosts.namespaceOn(to)).name);
  expect(await away.markdownOf("garden.txt", "Tomatoes need sun.")).toContain("Tomatoes");

  const ns = await hosts.namespaceOn(from, to);
  const program = readFileSync(join(import.meta.dirname, "../random-operations.py"), "utf8");
  const states = [];
  await ns.sh(
    "mkdir -p a/b; touch a/empty; setfattr -n user.empty a/empty; ln a/empty link; truncate -s 20M sparse",
  );
  for (const seed of [1, 2, 3]) {
    const before = await ns.sh(FINGERPRINT);
    states.push({
      before,
      ...(await ns.exec(`python3 - ${seed} >/dev/null <<'END'\n${program}\nEND\nchmod -R u+rwX .`)),
    });
    await shippedBytes(ns);
  }
  await ns.ok("POST", `/v1/checkpoints/${states[1].checkpoint_id}/restore`);
  // More shipments than a chain keeps apart.
  for (let index = 0; index < 40; index++) await ns.write(`small/${index}`, "x").then(() => shippedBytes(ns));
  await expect.poll(async () => (await segmentsOf(ns.name)).length).toBeLessThan(30);
  await ns.ok("POST", "/v1/checkpoints", { label: "kept" });
  const fork = to.namespace();
  await ns.ok("POST", `/v1/namespaces/${ns.name}/fork`, {
    name: fork.name,
    checkpoint_id: states[2].checkpoint_id,
  });
  const [files, checkpoints] = [await ns.sh(FINGERPRINT), await ns.ok("GET", "/v1/checkpoints")];

  let watched;
  do watched = await claimWatched(to);
  while ((await hosts.ownerOf(watched.sandbox.id)) !== from);
  await sh(watched.sandbox, "echo own >/tmp/own; echo shared >shared");

  const busy = await hosts.namespaceOn(from, to);
  let [count, isDraining] = [0, true];
  const appending = (async () => {
    while (isDraining) expect(Number(await busy.sh("echo x >>log; wc -l <log"))).toBe(++count);
  })();
  const drain = await from.operate("node", "drain").finally(() => (isDraining = false));
  await appending;
  expect(drain.stdout).toContain("is drained");
  expect((await listed(to)).map(({ state }) => state).sort()).toEqual(["drained", "up"]);
  expect((await to.operate("node", "drain")).stderr).toContain("no other host is up");
  expect((await from.operate("node", "aside", "list")).stdout).toBe("[]");
  expect((await from.operate("fsck")).stdout).toMatch(/^Checked 0 namespaces.*clean/);
  await from.stop();

  expect([await ns.sh(FINGERPRINT), await ns.ok("GET", "/v1/checkpoints")]).toEqual([files, checkpoints]);
  expect(await fork.sh(FINGERPRINT)).toBe(states[2].before);
  for (const { checkpoint_id, before } of states) {
    await ns.ok("POST", `/v1/checkpoints/${checkpoint_id}/restore`);
    expect(await ns.sh(FINGERPRINT)).toBe(before);
  }
  await watched.heard("sandbox.killed", { reason: "shutdown" });
  expect(await textAt(watched.sandbox, "/tmp/own")).toBe("own\n");
  expect(await sh(watched.sandbox, "cat shared")).toBe("shared\n");
  expect((await sandbox0(to).sandboxes.list()).sandboxes.map(({ id }) => id)).toContain(watched.sandbox.id);
  expect(await roset(to, docs.name).found("invoices")).toEqual(["terms.txt"]);
  expect((await to.operate("fsck")).stdout).toContain("clean");

  await from.start();
  await execa(process.execPath, [
    join(import.meta.dirname, "../../bin/troved.js"),
    "node",
    "resume",
    hosts.nameOf(from),
    "--database-url",
    hosts.databaseUrl,
  ]);
  expect((await listed(from)).map(({ state }) => state)).toEqual(["up", "up"]);
}, 180_000);

test("a dead host's namespace is taken from the bucket, and what it had not shipped is set aside when it returns", async () => {
  const ns = await hosts.namespaceOn(a, b);
  await ns.write("notes", "shipped");
  await shippedBytes(ns);
  // Its daemon records no shipment while the namespace's row is locked.
  const locked = query(
    hosts.databaseUrl,
    `WITH held AS (SELECT FROM placements WHERE name = $1 FOR UPDATE) SELECT pg_sleep(3) FROM held`,
    ns.name,
  );
  await expect
    .poll(() => query(hosts.databaseUrl, "SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep'"))
    .not.toEqual([]);
  await ns.write("notes", "unshipped");
  await a.stop("SIGKILL");
  await locked;
  expect(await ns.read("notes")).toBe("shipped");
  await ns.write("notes", "the new owner's");

  await a.start();
  expect(await a.namespace(ns.name, ns.key).read("notes")).toBe("the new owner's");
  const [copy, ...others] = JSON.parse((await a.operate("node", "aside", "list")).stdout);
  expect([copy, others]).toMatchObject([
    { namespace: ns.name, changed_paths: [expect.stringContaining("notes")] },
    [],
  ]);
  await a.operate("node", "aside", "export", copy.id, join(a.home, "aside.tar.gz"));
  expect((await execa("tar", ["xOf", join(a.home, "aside.tar.gz")])).stdout).toBe("unshipped");
  await a.operate("node", "aside", "discard", copy.id);
  expect(await a.metrics()).toMatchObject({ troved_aside_copies: 0 });
  expect((await a.operate("fsck")).stdout).toContain("clean");
});
