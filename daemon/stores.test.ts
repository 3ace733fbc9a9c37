import { expect, onTestFinished, test } from "vitest";
import { newDatabase } from "../test/backing.js";
import { openPostgresStores } from "./postgres-stores.js";
import { migrate } from "./state/migrations.js";
import { Postgres } from "./state/postgres.js";
import { contract } from "./testing.js";
import { MAX_WEBHOOKS_PER_SCOPE, sandboxWebhookId } from "./webhooks/webhook-store.js";

const webhook = (id, fields = {}) => ({
  id,
  workspaceId: "ws",
  isEnabled: true,
  dialect: "trove",
  createdAtUs: 1,
  ...fields,
});
const report = (fields = {}) => ({
  workspaceId: "ws",
  timeUs: 1,
  happenings: [{ type: "sandbox.ready", data: {} }],
  ...fields,
});

contract("a login is decided once, and is gone when it expires", async ({ logins }) => {
  const login = (hash, userCode, lifeMs = 60_000) => ({ hash, userCode, expiresAtMs: Date.now() + lifeMs });
  const added = [];
  for (const one of [login("a", "A"), login("b", "A"), login("c", "C", -1)])
    added.push(await logins.add(one, 5));
  expect(added).toEqual([true, false, true]);
  expect([await logins.find("c"), await logins.decide("C", { state: "denied" })]).toEqual([undefined, false]);
  await logins.sweep();
  expect(await logins.add(login("d", "D"), 1)).toBe(false);
  const decisions = await Promise.all([1, 2, 3].map(() => logins.decide("A", { state: "denied" })));
  expect(decisions.filter(Boolean)).toHaveLength(1);
  expect(await logins.find("a")).toMatchObject({ decision: { state: "denied" } });
  expect([await logins.remove("a"), await logins.remove("a")]).toEqual([true, false]);
});

contract("webhooks are listed oldest first, within their workspace and their limit", async ({ webhooks }) => {
  const ids = Array.from({ length: MAX_WEBHOOKS_PER_SCOPE + 1 }, (_, index) => `wh-${999 - index}`);
  const added = await Promise.all(ids.map((id, createdAtUs) => webhooks.add(webhook(id, { createdAtUs }))));
  expect(added.indexOf("full")).toBe(MAX_WEBHOOKS_PER_SCOPE);
  await webhooks.add(webhook("wh-theirs", { workspaceId: "ws2" }));
  expect((await webhooks.list("ws")).map(({ id }) => id)).toEqual(ids.slice(0, -1));
  await webhooks.add(webhook("wh-narrow", { namespace: "a" }));
  expect(await webhooks.update("wh-narrow", { namespace: undefined })).toBe("full");
  await webhooks.remove(ids[0]);
  expect(await webhooks.update("wh-narrow", { namespace: undefined })).toEqual(webhook("wh-narrow"));
  expect([await webhooks.find(ids[0]), await webhooks.update(ids[0], {})]).toEqual([undefined, undefined]);
});

contract(
  "a sandbox's webhook outlasts it until its last event is delivered",
  async ({ sandboxes, webhooks, queue }) => {
    const [record, id] = [
      { id: "sb", workspaceId: "ws", namespace: "a", generation: 0 },
      sandboxWebhookId("sb"),
    ];
    await sandboxes.add(record, webhook(id, { dialect: "sandbox0" }));
    await sandboxes.save({ ...record, generation: 1 }, report({ happenings: [] }));
    expect(await sandboxes.list({ workspaceId: "ws", namespace: "a" })).toEqual([
      { ...record, generation: 1 },
    ]);
    expect([await sandboxes.list({ workspaceId: "ws", namespace: "b" }), await webhooks.list("ws")]).toEqual([
      [],
      [],
    ]);
    await sandboxes.remove("sb", report({ namespace: "a", sandboxId: "sb" }));
    await sandboxes.sweep();
    expect([await sandboxes.list(), await webhooks.find(id)]).toMatchObject([[], { id }]);
    await queue.recordAttempt(id, 1, { status: 200 });
    await sandboxes.sweep();
    expect(await webhooks.find(id)).toBeUndefined();
  },
);

contract("the daily job's last run is remembered", async ({ runs }) => {
  expect([await runs.lastDueMs(), await runs.claimShared(5)]).toEqual([undefined, true]);
  await runs.complete(5);
  expect(await runs.lastDueMs()).toBe(5);
});

async function openHosts(count) {
  const url = await newDatabase();
  const open = async (_, index) =>
    openPostgresStores(await Postgres.open(url), `host-${index}`, { eventMaxCount: Infinity });
  const hosts = await Promise.all(Array.from({ length: count }, open));
  onTestFinished(() => Promise.all(hosts.map((host) => host.close())));
  return hosts;
}

test("of hosts on one database, one does each day's shared work and one sends each delivery", async () => {
  const hosts = await openHosts(3);
  for (const day of [1, 2])
    expect((await Promise.all(hosts.map(({ runs }) => runs.claimShared(day)))).filter(Boolean)).toHaveLength(
      1,
    );
  await hosts[0].webhooks.add(webhook("wh"));
  await Promise.all(hosts.map(({ events }) => events.append(report())));
  expect(
    (await Promise.all(hosts.map(({ queue }) => queue.next("wh", new Set())))).filter(Boolean),
  ).toHaveLength(1);
});

test("a reader that follows the log misses nothing that other hosts add meanwhile", async () => {
  const [reader, ...writers] = await openHosts(3);
  const writing = Promise.all(
    writers.flatMap(({ events }) => Array.from({ length: 100 }, () => events.append(report()))),
  );
  const seen = [];
  for (let isDone = false, isLast = false; !isLast; void writing.then(() => (isDone = true))) {
    isLast = isDone;
    seen.push(
      ...(await reader.events.read({
        workspaceId: "ws",
        from: "oldest",
        limit: 999,
        afterUs: seen.at(-1)?.timeUs,
      })),
    );
  }
  expect(seen.map(({ id }) => id).sort()).toEqual((await writing).map(([{ id }]) => id).sort());
});

test("a host that stops with many transactions on one lock holds it for only the first one's time", async () => {
  const [frozen, other] = await openHosts(2);
  let [holders, thaw] = [0];
  const thawed = new Promise((resolve) => (thaw = resolve));
  const stall = (transaction) =>
    frozen.events
      .insert(transaction, [report()])
      .then(() => holders++)
      .finally(() => thawed);
  const stalled = Promise.allSettled([1, 2, 3].map(() => frozen.db.transaction(stall)));
  await expect
    .poll(
      () =>
        other.db.all(
          "SELECT FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND datname = current_database()",
        ),
      { timeout: 3000 },
    )
    .toHaveLength(2);
  await other.events.append(report()).finally(thaw);
  expect(holders).toBe(1);
  await stalled;
});

test("migrations run once, all or none, and a later format is refused untouched", async () => {
  const [{ db }] = await openHosts(1);
  const steps = ["CREATE TABLE sample (n int)", "INSERT INTO sample VALUES (1)"];
  await migrate(db, "sample", steps.slice(0, 1));
  await expect(migrate(db, "sample", [...steps, "nonsense"])).rejects.toThrow(/syntax/);
  await Promise.all([1, 2, 3].map(() => migrate(db, "sample", steps)));
  await expect(migrate(db, "sample", steps.slice(0, 1))).rejects.toThrow(
    "format 2, and this troved reads up to 1",
  );
  expect(await db.all("SELECT * FROM sample")).toEqual([{ n: 1 }]);
});
