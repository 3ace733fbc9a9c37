import { PostgresEventStore } from "./events/postgres-event-store.js";
import { PostgresKeyStore } from "./keys/postgres-key-store.js";
import { PostgresLoginStore } from "./login/postgres-login-store.js";
import { PostgresSandboxStore } from "./long-lived/postgres-sandbox-store.js";
import { PostgresRunStore } from "./snapshots/postgres-run-store.js";
import { migrate } from "./state/migrations.js";
import { lock, type Postgres } from "./state/postgres.js";
import { MIGRATIONS } from "./state/schema.js";
import type { StoreLimits, Stores } from "./stores.js";
import { PostgresDeliveryQueue } from "./webhooks/postgres-delivery-queue.js";
import { PostgresWebhookStore } from "./webhooks/postgres-webhook-store.js";

export interface PostgresStores extends Stores {
  db: Postgres;
  keys: PostgresKeyStore;
  events: PostgresEventStore;
  sandboxes: PostgresSandboxStore;
}

/** Brings the tables up to date. Closing the stores closes `db`. */
export async function openPostgresStores(
  db: Postgres,
  hostId: string,
  limits: StoreLimits,
): Promise<PostgresStores> {
  await migrate(db, "daemon", MIGRATIONS);
  const closing = new AbortController();
  const queue = new PostgresDeliveryQueue(db, hostId, closing.signal, limits.queue);
  const events = new PostgresEventStore(db, limits.eventMaxCount, queue.fanOut, closing.signal);
  return {
    db,
    keys: new PostgresKeyStore(db, events),
    logins: new PostgresLoginStore(db),
    events,
    webhooks: new PostgresWebhookStore(db),
    queue,
    runs: new PostgresRunStore(db, hostId),
    sandboxes: new PostgresSandboxStore(db, events, hostId),
    alone: (work) => db.transaction((transaction) => lock(transaction, "alone").then(work)),
    holdForOutsider: () => () => {},
    close() {
      closing.abort();
      return db.close();
    },
  };
}
