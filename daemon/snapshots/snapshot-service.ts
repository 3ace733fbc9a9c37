import type { Client, ServiceImpl } from "@connectrpc/connect";
import type * as storage from "../../proto/gen/troved/storage/v1/snapshots_pb.js";
import type { SnapshotService } from "../../proto/gen/troved/v1/snapshots_pb.js";
import { reclaim } from "../../proto/wire/reclaim.js";
import { onBehalfOf } from "../../proto/wire/request-id.js";
import { addressed, forwardTo, forwardUpload, responseOf } from "../access/forward.js";

export type StorageSnapshots = Client<typeof storage.SnapshotService>;

/** Decides who may call. The storage node keeps the limits, and does the work. */
export function snapshotService(snapshots: StorageSnapshots): ServiceImpl<typeof SnapshotService> {
  return {
    createSnapshot: forwardTo(snapshots.createSnapshot),
    listSnapshots: forwardTo(snapshots.listSnapshots),
    restoreSnapshot: forwardTo(snapshots.restoreSnapshot),
    deleteSnapshot: forwardTo(snapshots.deleteSnapshot),
    importSnapshot: (requests, context) => forwardUpload(snapshots.importSnapshot, requests, context),

    async *downloadSnapshot(request, context) {
      for await (const answer of snapshots.downloadSnapshot(
        addressed(request, context),
        onBehalfOf(context),
      )) {
        const response = responseOf(answer);
        reclaim(response.data.length);
        yield response;
      }
    },
  };
}
