import { randomBytes } from "node:crypto";
import { existsSync, readdirSync, readFileSync, rmSync, statfsSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { gunzipSync } from "node:zlib";
import { execa } from "execa";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { LmdbRunStore } from "../daemon/snapshots/run-store.js";
import { openDatabase } from "../daemon/state/database.js";
import { expectError, ISO_TIME, openRequest } from "../gateway/testing.js";
import { openFilesOf } from "./processes.js";
import { Server, useServer } from "./server.js";

const take = (ns, body = {}) => ns.ok("POST", "/v1/snapshots", body);
const list = async (ns) => (await ns.ok("GET", "/v1/snapshots")).snapshots;
const restore = (ns, { snapshot_id }) => ns.ok("POST", `/v1/snapshots/${snapshot_id}/restore`);
const post = (ns, route, body = {}) => ns.fetch(route, { method: "POST", body: JSON.stringify(body) });
const until = (check) => vi.waitFor(check, { timeout: 20_000, interval: 10 });

function tarballsIn(bucket) {
  const paths = readdirSync(bucket, { recursive: true });
  return paths.filter((path) => path.endsWith(".tar.gz")).map((path) => join(bucket, path));
}

describe("on one server", () => {
  const server = useServer();

  test("create, list, restore, undo and delete", async () => {
    const ns = server.namespace();
    await ns.sh("mkdir .trove; echo one >a; echo : >.trove/init.sh");
    const first = await take(ns, { label: "before\n✓" });
    expect(first).toEqual({
      snapshot_id: expect.stringMatching(/^snap-[0-9a-f]{16}$/),
      namespace: ns.name,
      label: "before\n✓",
      size_bytes: expect.any(Number),
      created_at: ISO_TIME,
    });
    await ns.sh("echo two >a; touch b");
    const second = await take(ns, { label: null });
    expect(await list(ns)).toEqual([{ ...second, label: null }, first]);

    const { checkpoint_id, ...answer } = await restore(ns, first);
    expect(answer).toEqual({ snapshot_id: first.snapshot_id, restored: true, files_restored: 2 });
    expect(await ns.sh("ls -A; cat a")).toBe(".trove\na\none\n");
    await ns.ok("POST", `/v1/checkpoints/${checkpoint_id}/restore`);
    expect(await ns.sh("cat a b")).toBe("two\n");

    await ns.ok("DELETE", `/v1/snapshots/${first.snapshot_id}`);
    expect(await list(ns)).toEqual([second]);
    await expectError(ns.fetch(`/v1/snapshots/${first.snapshot_id}`, { method: "DELETE" }), 404, "not_found");
  });

  test("a label holds 128 characters", async () => {
    const ns = server.namespace();
    expect((await take(ns, { label: "😀".repeat(128) })).label).toBe("😀".repeat(128));
    await expectError(post(ns, "/v1/snapshots", { label: "😀".repeat(129) }), 422, "invalid_field", /128/);
  });

  test("an unused namespace gives an empty tarball, which empties it", async () => {
    const ns = server.namespace();
    const snapshot = await (await ns.fetch("/v1/snapshots", { method: "POST" })).json();
    const response = await ns.fetch(`/v1/snapshots/${snapshot.snapshot_id}/download`);
    expect(response.headers.get("content-length")).toBe(`${snapshot.size_bytes}`);
    expect(gunzipSync(await response.arrayBuffer())).toEqual(Buffer.alloc(1024));
    await ns.write("a", "");
    expect((await restore(ns, snapshot)).files_restored).toBe(0);
    expect(await ns.sh("ls -A")).toBe("");
  });

  test("another namespace's snapshot is not found, and an admin key gets nowhere", async () => {
    const [ns, other] = [server.namespace(), server.namespace()];
    const { snapshot_id } = await take(ns);
    const [tarball] = tarballsIn(join(server.dataDir, "snapshots")).filter((path) =>
      path.includes(snapshot_id),
    );
    const sideways = encodeURIComponent(["..", ...dirname(tarball).split("/").slice(-2)].join("/"));
    const admin = server.namespace(ns.name, server.credentials.admin_key);
    for (const [method, suffix] of [
      ["POST", "/restore"],
      ["GET", "/download"],
      ["DELETE", ""],
    ]) {
      const call = (client, id) => client.fetch(`/v1/snapshots/${id}${suffix}`, { method });
      await expectError(call(other, snapshot_id), 404, "not_found");
      await expectError(call(other, sideways), 404, "not_found");
      await expectError(call(admin, snapshot_id), 403, "forbidden");
    }
    await expectError(admin.fetch("/v1/snapshots/import", { method: "PUT", body: "x" }), 403, "forbidden");
    expect([await list(other), await list(ns)]).toMatchObject([[], [{ snapshot_id }]]);
  });

  test("deleting a namespace deletes its snapshots, also when they are all that it has", async () => {
    const ns = server.namespace();
    await take(ns);
    await ns.ok("DELETE", `/v1/namespaces/${ns.name}`);
    expect(await list(ns)).toEqual([]);
    expect((await ns.call("DELETE", `/v1/namespaces/${ns.name}`)).status).toBe(404);
  });

  test("a snapshot is one point in time while a command writes", async () => {
    const ns = server.namespace();
    await ns.sh("head -c 8M /dev/urandom >middle");
    const writer = ns.sh("until [ -e stop ]; do echo >>a; echo >>z; done");
    await until(() => ns.read("z"));
    const snapshots = [await take(ns), await take(ns), await take(ns)];
    await ns.write("stop", "");
    await writer;
    const sizes = new Set();
    for (const snapshot of snapshots) {
      await restore(ns, snapshot);
      const [a, z] = (await ns.sh("stat -c %s a z")).split("\n").map(Number);
      expect([0, 1]).toContain(a - z);
      sizes.add(a);
    }
    expect(sizes.size).toBe(3);
  });

  test("a running command finds the restored files by name, and what it had open is stale", async () => {
    const ns = server.namespace();
    await ns.sh("mkdir d; echo saved >d/f; touch mark");
    const snapshot = await take(ns);
    const command = ns.exec(`echo later >d/f; rm mark; exec 3>>d/f; cd d; touch ready
      until [ -e /workspace/mark ] && [ ! -e /workspace/d/ready ]; do sleep 0.02; done
      cat /workspace/d/f; echo more >&3; touch here; cat /workspace/d/f`);
    await until(() => ns.read("d/ready"));
    await restore(ns, snapshot);
    const { stdout, stderr } = await command;
    expect(stdout).toBe("saved\nsaved\n");
    expect(stderr).toMatch(/write error: Stale file handle\n.*here.*Stale file handle\n$/);
  });

  test("of concurrent restores, one wins whole", async () => {
    const ns = server.namespace();
    const snapshots = [];
    for (const name of ["a", "b", "c"]) {
      await ns.sh(`rm -f *; touch ${name}{1..50}`);
      snapshots.push(await take(ns));
    }
    await Promise.all(snapshots.map((snapshot) => restore(ns, snapshot)));
    expect(await ns.sh("ls | cut -c1 | uniq -c")).toMatch(/^ *50 [abc]\n$/);
  });

  test("a download that is abandoned lets go of its file", async () => {
    const ns = server.namespace();
    await ns.sh("head -c 30M /dev/urandom >big");
    const { snapshot_id } = await take(ns);
    const opened = () => openFilesOf(server.pidOf("storage-node")).join("\n");
    const socket = await openRequest(ns, `GET /v1/snapshots/${snapshot_id}/download`);
    await until(() => expect(opened()).toContain(snapshot_id));
    socket.destroy();
    await until(() => expect(opened()).not.toContain(snapshot_id));
  });

  test("a damaged tarball is refused, and changes nothing", async () => {
    const ns = server.namespace();
    await ns.sh("head -c 1M /dev/urandom >big");
    const { snapshot_id } = await take(ns);
    await ns.sh("mv big kept");
    const path = tarballsIn(join(server.dataDir, "snapshots")).find((one) => one.includes(snapshot_id));
    const whole = readFileSync(path);
    for (const [damaged, cause] of [
      [whole.subarray(0, 500_000), /member "big": the gzip stream is truncated/],
      [Buffer.from(whole).fill(0, 500_000, 500_010), /member "big": .* fails its checksum/],
    ]) {
      writeFileSync(path, damaged);
      await expectError(post(ns, `/v1/snapshots/${snapshot_id}/restore`), 500, "damaged", cause);
    }
    expect(await ns.sh("ls")).toBe("kept\n");
  });
});

async function ownServer() {
  const server = new Server();
  const bucket = join(server.home, "bucket");
  server.flags = ["--bucket-dir", bucket];
  onTestFinished(() => server.remove());
  return { server: await server.start(), bucket, ns: server.namespace() };
}

test("a crash leaves no half snapshot, and the bucket is enough when the store is lost", async () => {
  const { server, bucket, ns } = await ownServer();
  await ns.write("a", "saved");
  const snapshot = await take(ns, { label: "whole" });
  await ns.sh("head -c 30M /dev/urandom >big");
  const cutOff = post(ns, "/v1/snapshots");
  await until(() => expect(tarballsIn(bucket)).toHaveLength(2));
  process.kill(server.pidOf("storage-node"), "SIGKILL");
  await expectError(cutOff, 503, "unavailable");
  await server.stop();
  rmSync(join(server.dataDir, "storage"), { recursive: true });
  await server.start();

  expect(await list(ns)).toEqual([snapshot]);
  expect(tarballsIn(bucket)).toHaveLength(1);
  expect(existsSync(join(server.dataDir, "snapshots"))).toBe(false);
  await restore(ns, snapshot);
  expect(await ns.sh("cat *")).toBe("saved");
});

test("a full bucket is a 507 that leaves nothing, and keeps an eighth of a small disk free", async () => {
  const { server, bucket, ns } = await ownServer();
  // In the storage node's own mount namespace, so that the mount goes when it does.
  const pid = server.pidOf("storage-node");
  const asOwner = process.getuid() === 0 ? [] : ["--user", "--preserve-credentials"];
  await execa`nsenter --target ${pid} ${asOwner} --mount mount -n -t tmpfs -o size=8M bucket ${bucket}`;
  const disk = `/proc/${pid}/root${bucket}`;
  await ns.fetch("/files/a", { method: "PUT", body: randomBytes(7.5 * 2 ** 20) });
  await expectError(post(ns, "/v1/snapshots"), 507, "out_of_space", /snapshots is full/);
  expect(statfsSync(disk).bfree).toBe(statfsSync(disk).blocks);
  await ns.sh("truncate -s 6M a");
  const snapshot = await take(ns);
  expect(await list(ns)).toEqual([snapshot]);
});

test("a daily run that was missed while the server was down is made up", async () => {
  const { server, ns } = await ownServer();
  const [recent, empty] = [server.namespace(), server.namespace()];
  await Promise.all([ns.write("a", ""), recent.write("a", ""), empty.sh("true")]);
  const manual = await take(recent);
  await server.stop();
  const database = await openDatabase(join(server.dataDir, "daemon"));
  const runs = new LmdbRunStore(database);
  await runs.complete((await runs.lastDueMs()) - 24 * 3_600_000);
  await database.close();

  await server.start();
  await until(() => expect(server.log).toContain('"msg":"daily snapshots"'));
  const [daily, ...rest] = await list(ns);
  expect(daily).toMatchObject({
    snapshot_id: expect.stringMatching(/^auto-/),
    label: `auto-daily-${daily.created_at.slice(0, 10)}`,
  });
  expect([rest, await list(recent), await list(empty)]).toEqual([[], [manual], []]);
});
