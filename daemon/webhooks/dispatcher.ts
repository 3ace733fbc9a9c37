import { setMaxListeners } from "node:events";
import { setTimeout as delay } from "node:timers/promises";
import type { LoggedEvent } from "../../proto/wire/events.js";
import type { SecretBox } from "../state/secret-box.js";
import type { Attempt } from "./delivery-queue.js";
import { Lane, type Road } from "./lane.js";
import type { Poster } from "./poster.js";
import type { WebhookRecord } from "./webhook-store.js";

const SPARE_ATTEMPTS = 1024;
/** An attempt that is cut off is made again after the next start. */
const STOP_GRACE_MS = 1000;

/** Delivers what is queued, with a lane for each webhook that has work. */
export class Dispatcher {
  private readonly lanes = new Map<string, Lane>();
  private readonly stopping = new AbortController();
  private readonly road: Road;

  constructor(
    parts: Pick<Road, "webhooks" | "queue" | "dialects" | "log">,
    private readonly poster: Poster,
    private readonly secrets: SecretBox,
  ) {
    const { attempt, stopping } = this;
    setMaxListeners(0, stopping.signal);
    this.road = { ...parts, attempt, spareAttempts: SPARE_ATTEMPTS, stopping: stopping.signal };
  }

  start(): Promise<void> {
    return this.road.queue.watch((webhookId) => this.laneOf(webhookId).wake());
  }

  /** Call when a webhook has changed, or has answered a test. */
  reconsider(webhookId: string): void {
    this.laneOf(webhookId).forgive();
  }

  /** The log line leaves out the URL and the error, which may hold a tenant's token or host. */
  readonly attempt = async (webhook: WebhookRecord, event: LoggedEvent): Promise<Attempt> => {
    const secret = this.secrets.open(webhook.id, webhook.sealedSecret);
    const attempt = await this.poster.post(
      webhook.url,
      this.road.dialects[webhook.dialect].messageOf(event, secret),
    );
    const { status, durationMs: ms, error } = attempt;
    this.road.log[error ? "info" : "debug"](
      { webhook_id: webhook.id, event_id: event.id, status, ms, ok: !error },
      "delivery",
    );
    return attempt;
  };

  async stop(): Promise<void> {
    this.stopping.abort();
    const cutOff = setTimeout(() => this.poster.close(), STOP_GRACE_MS);
    while ([...this.lanes.values()].some(({ isBusy }) => isBusy)) await delay(10);
    clearTimeout(cutOff);
    this.poster.close();
  }

  private laneOf(webhookId: string): Lane {
    let lane = this.lanes.get(webhookId);
    if (lane) return lane;
    lane = new Lane(this.road, webhookId, () => this.lanes.delete(webhookId));
    this.lanes.set(webhookId, lane);
    return lane;
  }
}
