import type { ServiceImpl } from "@connectrpc/connect";
import type { StoreService } from "../../proto/gen/troved/storage/v1/store_pb.js";
import { whenAborted } from "../rpc.js";
import type { Store } from "../store/store.js";

export function storeService(store: Store, stopping: AbortSignal): ServiceImpl<typeof StoreService> {
  return {
    async *holdStore(_request, { signal }) {
      const release = store.db.holdForOutsider();
      try {
        yield {};
        await whenAborted(signal, stopping);
      } finally {
        release();
      }
    },
  };
}
