import { appendFileSync, cpSync, existsSync, readdirSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { newDatabase } from "./backing.js";
import { ALLOW_LOOPBACK, Receiver, signedAt } from "./receiver.js";
import { fill, readAll } from "./sample-data.js";
import { ownServer } from "./server.js";

const failure = (cause) => ({ exitCode: 1, stderr: expect.stringMatching(cause) });

test("a backup of a busy server restores whole, and each file in it has its event once", async () => {
  const [server, restored] = [await ownServer(ALLOW_LOOPBACK).start(), ownServer(ALLOW_LOOPBACK)];
  const backup = join(server.home, "backup");
  await fill(server);
  const receiver = await new Receiver().start();
  const { signing_secret } = await server.workspace().createWebhook(receiver.url, { namespace: "later" });
  const [answers, events] = [await readAll(server), await server.workspace().events()];

  // Most of what it writes is overwritten at once, so that pages are freed and chunks are collected meanwhile.
  const busy = server.namespace("busy");
  let [count, isBusy] = [0, true];
  const writing = (async () => {
    for (; isBusy; count++)
      await Promise.all([
        busy.write(`n${count}`, `${count}`.repeat(5000)),
        busy.write("churn", "x".repeat(500_000)),
      ]);
  })();
  await expect.poll(() => count, { timeout: 20_000 }).toBeGreaterThan(5);
  const acknowledged = count;
  const backedUp = await server.operate("backup", backup).finally(() => (isBusy = false));
  await writing;
  expect(backedUp).toMatchObject({
    exitCode: 0,
    stdout: expect.stringMatching(/^Backed up [\d.]+ MiB to \S+$/),
  });
  expect(statSync(backup).mode & 0o077).toBe(0);
  expect(await server.operate("backup", backup)).toMatchObject(failure(/is not empty/));
  expect(await server.operate("restore", backup)).toMatchObject(failure(/another server is already using/));
  await server.stop();
  expect(await server.operate("restore", backup)).toMatchObject(failure(/is not empty: it has daemon, /));

  expect((await restored.operate("restore", backup)).exitCode).toBe(0);
  expect((await restored.operate("fsck")).stdout).toContain("clean");
  await restored.start();
  restored.credentials = server.credentials;
  expect((await restored.workspace().events()).slice(0, events.length)).toEqual(events);
  expect(await readAll(restored)).toEqual(answers);
  const names = (await restored.namespace("busy").sh("ls | grep ^n")).split("\n").filter(Boolean);
  expect(names.length).toBeGreaterThanOrEqual(acknowledged);
  const told = (await restored.workspace().events({ namespace: "busy", types: "file.written" })).map(
    ({ data }) => data.path,
  );
  expect(told.filter((path) => path !== "workspace/churn").sort()).toEqual(
    names.map((name) => `workspace/${name}`).sort(),
  );
  await restored.namespace("later").write("f", "x");
  await receiver.events(1);
  expect(signedAt(receiver.requests[0], signing_secret)).toBeDefined();
  await restored.stop();

  const spoilt = join(server.home, "spoilt");
  rmSync(restored.dataDir, { recursive: true });
  for (const [spoil, cause] of [
    [() => appendFileSync(join(spoilt, "daemon/data.mdb"), "x"), /daemon\/data.mdb is damaged/],
    [
      () => rmSync(join(spoilt, "storage/chunks"), { recursive: true }),
      /storage\/chunks\/\w+ cannot be read/,
    ],
    [() => rmSync(join(spoilt, "backup.json")), /one that was cut off/],
    [() => writeFileSync(join(spoilt, "backup.json"), '{"format": 2}'), /has format 2/],
    [
      () =>
        writeFileSync(
          join(spoilt, "backup.json"),
          '{"format": 1, "files": {"storage/metadata.mdb": "", "../x": ""}}',
        ),
      /backup.json is damaged/,
    ],
  ]) {
    cpSync(backup, spoilt, { recursive: true });
    spoil();
    expect(await restored.operate("restore", spoilt)).toMatchObject(failure(cause));
    expect(readdirSync(restored.dataDir)).toEqual(["run"]);
  }
  cpSync(join(backup, "daemon"), join(restored.dataDir, "daemon"), { recursive: true });
  writeFileSync(join(restored.dataDir, "restoring"), "");
  await expect(restored.start()).rejects.toThrow('"troved restore" was cut off');
  expect((await restored.operate("restore", backup)).exitCode).toBe(0);
}, 180_000);

test("a stopped server whose state is in PostgreSQL is backed up with its database", async () => {
  const [from, to] = [
    ["--database-url", await newDatabase()],
    ["--database-url", await newDatabase()],
  ];
  const [server, restored] = [await ownServer(from).start(), ownServer(to)];
  const backup = join(server.home, "backup");
  await server.namespace("one").write("f", "kept");
  await server.stop();
  expect([await server.operate("backup", backup), existsSync(backup)]).toMatchObject([
    failure(/needs --database-url/),
    false,
  ]);
  expect((await server.operate("backup", backup, ...from)).exitCode).toBe(0);
  expect(await restored.operate("restore", backup, ...from)).toMatchObject(
    failure(/--database-url: .*already exists/),
  );
  expect((await restored.operate("restore", backup, ...to)).exitCode).toBe(0);
  await restored.start();
  restored.credentials = server.credentials;
  expect(await restored.namespace("one").read("f")).toBe("kept");
  expect(await restored.workspace().events({ types: "file.written" })).toHaveLength(1);
});
