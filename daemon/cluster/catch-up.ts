import type { Client } from "@connectrpc/connect";
import type { ShippingService } from "../../proto/gen/troved/storage/v1/shipping_pb.js";
import type { CatchUp } from "../events/relay.js";
import type { Membership } from "./membership.js";
import type { Peers } from "./peers.js";
import type { Placements } from "./placements.js";

/** After this, a reader makes do with what is in the log. */
const WAIT_MS = 2000;

interface Parts {
  membership: Membership;
  placements: Placements;
  peers: Peers;
  shipping: Client<typeof ShippingService>;
}

/** An event reaches the log with its change's shipment, so a host that answers before it ships is asked to ship now. */
export function catchUpIn({ membership, placements, peers, shipping }: Parts): CatchUp {
  return async ({ workspaceId, namespace: name = "" }) => {
    const lagging = membership.hosts.filter(({ isAlive, lossWindowMs }) => isAlive && lossWindowMs > 0);
    const owner = name && lagging.length > 0 ? await placements.find({ workspaceId, name }) : undefined;
    const [request, options] = [{ namespace: { workspaceId, name } }, { timeoutMs: WAIT_MS }];
    const flushes = lagging
      .filter(({ id }) => !name || id === owner?.host.id)
      .map((host) =>
        host.id === membership.self.id
          ? shipping.settle(request, options)
          : peers.of(host).service.flush(request, options),
      );
    await Promise.allSettled(flushes);
  };
}
