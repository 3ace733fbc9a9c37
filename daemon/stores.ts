import type { EventStore } from "./events/event-store.js";
import { LmdbEventStore } from "./events/lmdb-event-store.js";
import type { KeyStore } from "./keys/key-store.js";
import { LmdbKeyStore } from "./keys/lmdb-key-store.js";
import { LmdbLoginStore } from "./login/lmdb-login-store.js";
import type { LoginStore } from "./login/login-store.js";
import { LmdbSandboxStore } from "./long-lived/lmdb-sandbox-store.js";
import type { SandboxStore } from "./long-lived/sandbox-store.js";
import { LmdbRunStore, type RunStore } from "./snapshots/run-store.js";
import type { DeliveryQueue, QUEUE_LIMITS } from "./webhooks/delivery-queue.js";
import { LmdbDeliveryQueue } from "./webhooks/lmdb-delivery-queue.js";
import { LmdbWebhookStore } from "./webhooks/lmdb-webhook-store.js";
import type { WebhookStore } from "./webhooks/webhook-store.js";
import { openDatabase } from "./state/database.js";

/** Relative to the data directory. */
export const LMDB_DIRECTORY = "daemon";

/** All of the daemon's durable state. */
export interface Stores {
  keys: KeyStore;
  logins: LoginStore;
  events: EventStore;
  webhooks: WebhookStore;
  queue: DeliveryQueue;
  runs: RunStore;
  sandboxes: SandboxStore;
  /** Runs short `work` while no other host runs any. */
  alone<T>(work: () => Promise<T>): Promise<T>;
  /** Lets another process copy them, until the returned function is called. */
  holdForOutsider(): () => void;
  close(): Promise<void>;
}

export interface StoreLimits {
  /** For one namespace. */
  eventMaxCount: number;
  queue?: typeof QUEUE_LIMITS;
}

export async function openLmdbStores(directory: string, limits: StoreLimits): Promise<Stores> {
  const database = await openDatabase(directory);
  const webhooks = new LmdbWebhookStore(database);
  const queue = new LmdbDeliveryQueue(database, webhooks, limits.queue);
  const events = new LmdbEventStore(database, limits.eventMaxCount, queue.fanOut);
  return {
    keys: new LmdbKeyStore(database, events),
    logins: new LmdbLoginStore(database),
    events,
    webhooks,
    queue,
    runs: new LmdbRunStore(database),
    sandboxes: new LmdbSandboxStore(database, events, webhooks, queue),
    alone: (work) => work(),
    holdForOutsider() {
      const transaction = database.useReadTransaction();
      return () => transaction.done();
    },
    close: () => database.close(),
  };
}
