import { EventEmitter, once } from "node:events";
import { setTimeout as delay } from "node:timers/promises";
import { ConnectError, type Client } from "@connectrpc/connect";
import type { OutboxService } from "../../proto/gen/troved/storage/v1/outbox_pb.js";
import { reasonOf } from "../../proto/wire/errors.js";
import { messageOf } from "../../proto/wire/message.js";
import type { Report } from "../../proto/wire/events.js";
import type { Logger } from "../../proto/wire/log.js";
import type { EventStore, Scope } from "./event-store.js";

const SOURCE = "storage-node";
const RETRY_MS = { min: 25, max: 1000 };
/** The longest that a reader waits for the log to catch up, before it makes do with what is there. */
const CATCH_UP_MS = 5000;

/** Resolves when a part of the log has the events of all calls that were answered so far, or cannot have them soon. */
export type CatchUp = (scope: Scope) => Promise<void>;

/** Moves events from the storage node's outbox into the log, each exactly once. */
export class Relay {
  private positionUs = 0;
  private isFailing = false;
  private readonly progress = new EventEmitter().setMaxListeners(0);

  constructor(
    private readonly outbox: Client<typeof OutboxService>,
    private readonly store: EventStore,
    private readonly log: Logger,
  ) {}

  /** Resolves once `signal` has stopped it. */
  async run(signal: AbortSignal): Promise<void> {
    let logged = "";
    for (let retryMs = RETRY_MS.min; !signal.aborted;) {
      try {
        if (await this.moveBatch(signal)) {
          [retryMs, logged] = [RETRY_MS.min, ""];
          continue;
        }
      } catch (error) {
        // The storage node's absence is reported with the commands that it stops.
        const isOutage = error instanceof ConnectError && reasonOf(error) === "unavailable";
        this.isFailing = !isOutage;
        if (!isOutage && !signal.aborted && logged !== messageOf(error)) {
          this.log.error({ cause: (logged = messageOf(error)) }, "events wait, as they cannot be logged");
        }
      }
      await delay(retryMs, null, { signal }).catch(() => {});
      retryMs = Math.min(retryMs * 1.2, RETRY_MS.max);
    }
  }

  /** The CatchUp of a single machine. */
  async catchUp(): Promise<void> {
    const deadline = new AbortController();
    const timer = setTimeout(() => deadline.abort(), CATCH_UP_MS);
    const { signal } = deadline;
    try {
      const { endUs } = await this.outbox.getOutboxEnd({}, { signal });
      while (this.positionUs < endUs && !this.isFailing) await once(this.progress, "moved", { signal });
    } catch (err) {
      this.log.debug({ err }, "the event log may be behind");
    } finally {
      clearTimeout(timer);
    }
  }

  private async moveBatch(signal: AbortSignal): Promise<boolean> {
    this.positionUs ||= await this.store.positionOf(SOURCE);
    const answer = await this.outbox.takeReports({ afterUs: BigInt(this.positionUs) }, { signal });
    const reports = answer.reports.map((text) => JSON.parse(text) as Report);
    if (reports.length === 0) return false;
    await this.store.appendFrom(SOURCE, reports);
    this.positionUs = reports.at(-1)!.timeUs;
    this.isFailing = false;
    this.progress.emit("moved");
    return true;
  }
}
