import type { Client, ServiceImpl } from "@connectrpc/connect";
import type { PeerService } from "../../proto/gen/troved/cluster/v1/peer_pb.js";
import type { ShippingService } from "../../proto/gen/troved/storage/v1/shipping_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import type { Sandboxes } from "../long-lived/sandboxes.js";
import type { Locator } from "./locator.js";
import type { Place, Placements } from "./placements.js";
import { elsewhere, type Tenure } from "./tenure.js";
import type { Tenures } from "./tenures.js";

interface Parts {
  locator: Locator;
  tenures: Tenures;
  placements: Placements;
  sandboxes: Sandboxes;
  shipping: Client<typeof ShippingService>;
}

export function peerService({
  locator,
  tenures,
  placements,
  sandboxes,
  shipping,
}: Parts): ServiceImpl<typeof PeerService> {
  async function own(place: Place, signal: AbortSignal): Promise<Tenure> {
    if (!tenures.isOpen) throw elsewhere();
    return (await locator.find(place, { creates: true, isFromPeer: true }, signal)) as Tenure;
  }

  return {
    prepare: ({ namespace }, { signal }) => own(namespace!, signal).then(() => ({})),

    async giveUp({ namespace, hostId }, { signal }) {
      const tenure = await own(namespace!, signal);
      const inUse = (): Error => refusal("conflict", `namespace '${tenure.name}' is in use`);
      const check = async (): Promise<void> => {
        if (await placements.hasFiles(tenure))
          throw refusal("already_exists", `namespace '${tenure.name}' holds files`);
        if (sandboxes.list({ workspaceId: tenure.workspaceId, namespace: tenure.name }).length > 0)
          throw inUse();
      };
      if (await tenures.part(tenure, { hostId, patienceMs: 0, check })) return {};
      await check();
      throw inUse();
    },

    flush: ({ namespace }, { signal }) => shipping.settle({ namespace }, { signal }).then(() => ({})),
  };
}
