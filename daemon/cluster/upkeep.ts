import type { Logger } from "../../proto/wire/log.js";
import { messageOf } from "../../proto/wire/message.js";
import type { Membership } from "./membership.js";
import { DOCUMENTS, type Place, type Placements } from "./placements.js";
import { batches, type Tenures } from "./tenures.js";

/** A dead host's namespaces move at their first call. The rest wait this long, in case it is only rebooting. */
const ORPHANS = { deadMs: 5 * 60_000, atOnce: 200 };
const EMPTY_MS = 10 * 60_000;
/** How long a drain holds up a namespace's new calls while it waits for those under way. */
const DRAIN_PATIENCE_MS = 5000;
const REST_AFTER_FAILURE_MS = 5000;

interface Parts {
  membership: Membership;
  placements: Placements;
  tenures: Tenures;
  log: Logger;
  /** After this, a drain cuts off the calls that it still waits for. */
  longestCallMs: number;
}

/** The changes of ownership that no call asks for. */
export class Upkeep {
  private drainingSinceMs = Infinity;
  private emptiedAtMs = performance.now();
  private failedAtMs = -Infinity;

  constructor(private readonly parts: Parts) {}

  async round(): Promise<void> {
    const { membership, placements, tenures } = this.parts;
    const { own, hosts } = membership;
    if (!tenures.isOpen || !own || performance.now() - this.failedAtMs < REST_AFTER_FAILURE_MS) return;

    // One host is enough for this, though no harm comes of two.
    if (hosts.find(({ isAlive }) => isAlive) === own && hosts.some(({ isAlive }) => !isAlive))
      await this.each(await placements.listOrphans(ORPHANS.deadMs, ORPHANS.atOnce), (place) =>
        placements.assign(place, { creates: false }),
      );

    // So that its sandboxes' timers, its documents' jobs and its daily snapshot go on.
    if (own.places !== tenures.all.length || (own.isDraining && own.places > 0))
      await this.each(
        (await placements.listHere()).filter((place) => !tenures.find(place)),
        (place) => tenures.acquire(place),
      );

    this.drainingSinceMs = own.isDraining ? Math.min(this.drainingSinceMs, performance.now()) : Infinity;
    if (own.isDraining) return this.drain();
    if (performance.now() - this.emptiedAtMs < EMPTY_MS) return;
    this.emptiedAtMs = performance.now();
    const empty = (await placements.listEmpty(EMPTY_MS)).flatMap((place) => tenures.find(place) ?? []);
    await this.each(empty, (tenure) => tenures.part(tenure, { patienceMs: 0 }));
  }

  private async drain(): Promise<void> {
    const { membership, placements, tenures, longestCallMs } = this.parts;
    const cutsOff = performance.now() - this.drainingSinceMs > longestCallMs;
    // Giving up any workspace's documents restarts the document server, so they go together.
    const all = tenures.all.sort((a, b) => Number(b.name === DOCUMENTS) - Number(a.name === DOCUMENTS));
    await this.each(all, async (tenure) => {
      if (!membership.own?.isDraining) return;
      await tenures.part(tenure, {
        hostId: await placements.successor(),
        patienceMs: DRAIN_PATIENCE_MS,
        cutsOff,
      });
    });
  }

  /** One that fails holds up no other. */
  private async each<T extends Place>(places: T[], work: (place: T) => Promise<unknown>): Promise<void> {
    const { tenures, log } = this.parts;
    const causes = new Map<string, number>();
    for (const some of batches(places, 4)) {
      if (!tenures.isOpen) return;
      for (const result of await Promise.allSettled(some.map(work)))
        if (result.status === "rejected")
          causes.set(messageOf(result.reason), (causes.get(messageOf(result.reason)) ?? 0) + 1);
    }
    for (const [cause, count] of causes) log.warn({ cause, count }, "namespaces cannot change hosts now");
    if (causes.size > 0) this.failedAtMs = performance.now();
  }
}
