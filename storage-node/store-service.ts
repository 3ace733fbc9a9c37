import type { ServiceImpl } from "@connectrpc/connect";
import type { StoreService } from "../proto/gen/troved/storage/v1/store_pb.js";
import type { Outbox } from "./events/outbox.js";
import { whenAborted } from "./rpc.js";
import type { Aside } from "./shipping/aside.js";
import type { Member } from "./shipping/member.js";
import type { Store } from "./store/store.js";

interface Parts {
  store: Store;
  outbox: Outbox;
  aside: Aside;
  member: Member;
}

export function storeService(
  { store, outbox, aside, member }: Parts,
  stopping: AbortSignal,
): ServiceImpl<typeof StoreService> {
  return {
    async *holdStore(_request, { signal }) {
      const releases = [store.db.holdForOutsider(), outbox.keepHandedOver()];
      try {
        yield {};
        await whenAborted(signal, stopping);
      } finally {
        for (const release of releases) release();
      }
    },

    getStatus({ withSize }) {
      const { count, ageMs } = member.shipping?.backlog ?? {};
      return {
        availableBytes: BigInt(Math.floor(store.space.availableBytes)),
        usedBytes: BigInt(withSize ? store.usedBytes : 0),
        commitAgeMs: Math.max(0, performance.now() - store.db.commitSinceMs),
        outboxBytes: BigInt(outbox.backlogBytes),
        unshippedCount: count,
        unshippedAgeMs: ageMs,
        shippedBytes: BigInt(member.shipping?.yard.depot.shippedBytes ?? 0),
        asideCount: aside.count,
      };
    },
  };
}
