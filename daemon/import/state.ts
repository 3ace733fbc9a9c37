import type { LoggedEvent } from "../../proto/wire/events.js";
import { documentSourceOf } from "../documents/protocol.js";
import type { EventStore } from "../events/event-store.js";
import { storeEvents } from "../events/postgres-event-store.js";
import { storeWorkspace } from "../keys/postgres-key-store.js";
import { storeSandbox } from "../long-lived/postgres-sandbox-store.js";
import type { Queries } from "../state/postgres.js";
import type { Reseal } from "../state/secret-box.js";
import type { Stores } from "../stores.js";
import { emptyRow } from "../webhooks/deliveries.js";
import type { DeliveryQueue } from "../webhooks/delivery-queue.js";
import { storeDeliveries } from "../webhooks/postgres-delivery-queue.js";
import { storeWebhook } from "../webhooks/postgres-webhook-store.js";
import { sandboxWebhookId } from "../webhooks/webhook-store.js";

const PAGE_ROWS = 1000;

/** All of a machine's state but for device logins under way, with every id and position as it was. */
export async function copyState(old: Stores, db: Queries, hostId: string, reseal: Reseal): Promise<void> {
  const listed: string[] = [];
  for (const workspace of await old.keys.listWorkspaces()) {
    await storeWorkspace(db, workspace, await old.keys.listKeys(workspace.id));
    await copyEvents(old.events, db, workspace.id);
    for (const { id } of await old.webhooks.list(workspace.id)) listed.push(id);
  }
  for (const sandbox of await old.sandboxes.list()) {
    await storeSandbox(db, {
      ...sandbox,
      sealedEnv: sandbox.sealedEnv && reseal(sandbox.id, sandbox.sealedEnv),
    });
    listed.push(sandboxWebhookId(sandbox.id));
  }
  // Those of deleted sandboxes are in no list.
  const [owned, waiting] = [new Set(listed), new Set<string>()];
  await old.queue.watch((id) => waiting.add(id));
  for (const id of new Set([...owned, ...waiting])) {
    const webhook = await old.webhooks.find(id);
    if (!webhook) continue;
    await storeWebhook(db, { ...webhook, sealedSecret: reseal(id, webhook.sealedSecret) });
    if (!owned.has(id)) await db.all("UPDATE webhooks SET is_orphan = true WHERE id = $1", id);
    await copyQueue(old.queue, db, id, hostId);
  }
}

async function copyEvents(events: EventStore, db: Queries, workspaceId: string): Promise<void> {
  const { lastUs, droppedUs } = await events.extentOf({ workspaceId });
  // No namespace has this name, so only age has dropped its events.
  const { droppedUs: expiredUs } = await events.extentOf({ workspaceId, namespace: "*" });
  await db.all("INSERT INTO event_heads VALUES ($1, $2, $3, $4)", workspaceId, lastUs, droppedUs, expiredUs);
  const source = documentSourceOf(workspaceId);
  await db.all("INSERT INTO event_sources VALUES ($1, $2)", source, await events.positionOf(source));

  const seen = new Set<string>();
  for (
    let afterUs = 0, page;
    (page = await events.read({ workspaceId, afterUs, from: "oldest", limit: PAGE_ROWS })).length > 0;
    afterUs = page.at(-1)!.timeUs
  ) {
    const byNamespace = new Map<string | undefined, LoggedEvent[]>();
    for (const event of page)
      byNamespace.set(event.namespace, [...(byNamespace.get(event.namespace) ?? []), event]);
    for (const [namespace, some] of byNamespace) {
      await storeEvents(db, some);
      if (namespace === undefined || seen.has(namespace)) continue;
      seen.add(namespace);
      const own = await events.extentOf({ workspaceId, namespace });
      await db.all(
        "UPDATE event_tallies SET dropped_us = $3 WHERE workspace_id = $1 AND namespace = $2",
        workspaceId,
        namespace,
        own.droppedUs,
      );
    }
  }
}

async function copyQueue(
  queue: DeliveryQueue,
  db: Queries,
  webhookId: string,
  hostId: string,
): Promise<void> {
  const row = { ...emptyRow(), lastAttempt: (await queue.statusOf(webhookId)).lastAttempt };
  for (
    let before, page;
    (page = await queue.list(webhookId, { before, limit: PAGE_ROWS })).length > 0;
    before = page.at(-1)!.sequence
  ) {
    await storeDeliveries(db, webhookId, page);
    row.lastSequence ||= page[0]!.sequence;
    for (const { state } of page) row[state]++;
  }
  await db.all("INSERT INTO queues VALUES ($1, $2, $3, $4)", webhookId, hostId, row.pending > 0, row);
}
