import { once } from "node:events";
import { setTimeout as delay } from "node:timers/promises";
import { ConnectError } from "@connectrpc/connect";
import { refusal } from "../../proto/wire/errors.js";
import { namespaceKey } from "../exec/mount-session.js";
import type { Membership } from "./membership.js";
import { either, type Peer, type Peers } from "./peers.js";
import type { Place, Placements } from "./placements.js";
import { elsewhere, isElsewhere, type Tenure } from "./tenure.js";
import { namespaceOf, type Tenures } from "./tenures.js";

/** How long a call waits for a namespace that is changing hosts, which covers a takeover. */
export const PATIENCE_MS = 20_000;
export const RETRY_MS = 100;
/** For this long, a host that had a namespace ready is sent its calls unasked. */
const ROUTES = { max: 50_000, freshMs: 2000 };

export interface Wish {
  /** A place that has no host gets one. */
  creates: boolean;
  /** Another host sent the call, so it goes no further. */
  isFromPeer?: boolean;
  /** The call cannot be sent twice, so its host is asked first. */
  isOnce?: boolean;
  /** It has no files, and is wanted on this host. */
  isHere?: boolean;
}

/** Finds the host that can take a call now, and waits while there is none. */
export class Locator {
  private readonly routes = new Map<string, { peer: Peer; untilMs: number }>();

  constructor(
    private readonly parts: {
      membership: Membership;
      placements: Placements;
      tenures: Tenures;
      peers: Peers;
    },
  ) {}

  /** Nothing if no host has it, and it is not to be made. */
  async find(place: Place, wish: Wish, call: AbortSignal): Promise<Tenure | Peer | undefined> {
    const held = this.parts.tenures.find(place);
    if (held && !held.leaving) return held;
    const route =
      wish.isFromPeer || wish.isOnce || wish.isHere ? undefined : this.routes.get(namespaceKey(place));
    if (route && performance.now() < route.untilMs && !route.peer.signal.aborted) return route.peer;

    const late = new AbortController();
    const timer = setTimeout(() => late.abort(elsewhere()), PATIENCE_MS);
    const waiting = either(call, late.signal);
    try {
      for (;;) {
        const found = await Promise.race([
          this.attempt(place, wish, waiting.signal),
          once(waiting.signal, "abort").then(() => "again" as const),
        ]);
        waiting.signal.throwIfAborted();
        if (found !== "again") return found;
      }
    } finally {
      clearTimeout(timer);
      waiting.end();
    }
  }

  forget(place: Place): void {
    this.routes.delete(namespaceKey(place));
  }

  private async attempt(
    place: Place,
    wish: Wish,
    signal: AbortSignal,
  ): Promise<Tenure | Peer | undefined | "again"> {
    const { tenures, placements, membership, peers } = this.parts;
    const held = tenures.find(place);
    if (held) return held.leaving ? held.leaving.then(() => "again") : held;
    const host = await placements.assign(place, {
      creates: wish.creates && !wish.isFromPeer,
      isHere: wish.isHere,
    });
    if (!host && !wish.creates) return undefined;
    if (host?.id === membership.self.id) return tenures.acquire(place).then(() => "again");
    if (wish.isFromPeer) throw elsewhere();
    if (!host) return "again";
    if (!host.isAlive) throw refusal("unavailable", "the namespace is being imported on a host that is down");

    const peer = peers.of(host);
    const asking = either(signal, peer.signal);
    try {
      const namespace = namespaceOf(place);
      if (wish.isHere)
        return await peer.service
          .giveUp({ namespace, hostId: membership.self.id }, asking)
          .then(() => "again" as const);
      await peer.service.prepare({ namespace }, asking);
    } catch (error) {
      if (!mayBeMoving(error, peer)) throw error;
      return delay(RETRY_MS, "again" as const);
    } finally {
      asking.end();
    }
    this.forget(place);
    if (this.routes.size >= ROUTES.max) this.routes.delete(this.routes.keys().next().value!);
    this.routes.set(namespaceKey(place), { peer, untilMs: performance.now() + ROUTES.freshMs });
    return peer;
  }
}

/** The host did not answer, or is not the owner. An error that it sent has no cause. */
export function mayBeMoving(error: unknown, peer: Peer): boolean {
  return (
    peer.signal.aborted || isElsewhere(error) || (error instanceof ConnectError && error.cause !== undefined)
  );
}
