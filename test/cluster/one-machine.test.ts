import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { keysIn, newBucket, newDatabase } from "../backing.js";
import { ownServer } from "../server.js";

test("--bucket-url keeps snapshots there, large ones too", async () => {
  const bucket = await newBucket();
  const server = await ownServer(["--bucket-url", `${bucket}/prefix`]).start();
  const ns = server.namespace();
  const digest = await ns.sh("head -c 20000000 /dev/urandom | tee f | sha256sum");
  const { snapshot_id } = await ns.ok("POST", "/v1/snapshots", { label: "✓" });
  expect(await keysIn(bucket)).toEqual(
    ["record.json", "snapshot.tar.gz"].map((name) =>
      expect.stringMatching(`^prefix/snapshots/\\w{64}/${snapshot_id}/${name}$`),
    ),
  );
  expect(readdirSync(join(server.dataDir, "snapshots"))).not.toContainEqual(
    expect.stringMatching(/^\w{64}$/),
  );
  expect((await ns.ok("GET", "/v1/snapshots")).snapshots).toMatchObject([{ snapshot_id, label: "✓" }]);
  expect(
    gunzipSync(await (await ns.fetch(`/v1/snapshots/${snapshot_id}/download`)).arrayBuffer()).length,
  ).toBeGreaterThan(20_000_000);
  await ns.sh("rm f");
  await ns.ok("POST", `/v1/snapshots/${snapshot_id}/restore`);
  expect(await ns.sh("sha256sum <f")).toBe(digest);
  expect((await server.namespace().call("POST", `/v1/snapshots/${snapshot_id}/restore`)).status).toBe(404);
  await ns.ok("DELETE", `/v1/namespaces/${ns.name}`);
  expect(await keysIn(bucket)).toEqual([]);
  expect((await server.operate("node", "list")).stderr).toContain("in no cluster");
});

test("--database-url keeps the state there, and the data directory then insists on that database", async () => {
  const server = await ownServer(["--database-url", await newDatabase()]).start();
  await server.namespace("one").write("f", "x");
  const { flags } = server;
  await server.stop();
  for (const [wrong, cause] of [
    [[], "needs --database-url"],
    [["--database-url", await newDatabase()], "not the database that this data directory was used with"],
  ]) {
    server.flags = wrong;
    await expect(server.start()).rejects.toThrow(cause);
  }
  server.flags = flags;
  await server.start();
  expect(await server.workspace().events({ types: "file.written" })).toMatchObject([{ namespace: "one" }]);
  expect(existsSync(join(server.dataDir, "daemon"))).toBe(false);
});
