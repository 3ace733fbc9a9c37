import type { MessageInitShape } from "@bufbuild/protobuf";
import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import type { ServiceImpl } from "@connectrpc/connect";
import type { SnapshotService } from "../../proto/gen/troved/storage/v1/snapshots_pb.js";
import type { SnapshotSchema } from "../../proto/gen/troved/v1/snapshots_pb.js";
import type { Actor, Happening } from "../../proto/wire/events.js";
import { reclaim } from "../../proto/wire/reclaim.js";
import type { Outbox } from "../events/outbox.js";
import type { NamespaceName } from "../namespaces/namespaces.js";
import { openUpload, required } from "../rpc.js";
import type { SnapshotRecord } from "./bucket.js";
import type { Snapshots } from "./snapshots.js";

const LISTED_MAX = 200;

export function snapshotService(snapshots: Snapshots, outbox: Outbox): ServiceImpl<typeof SnapshotService> {
  // The bucket is outside the store, so the event of a change to it follows in a commit of its own.
  const report = (owner: NamespaceName, actor: Actor | undefined, happening: Happening): Promise<void> => {
    outbox.add(owner, actor, happening);
    return outbox.sync();
  };

  return {
    async createSnapshot({ namespace, actor, request }, { signal }) {
      const owner = required(namespace);
      const record = await snapshots.create(owner, required(request).label, signal);
      await report(owner, actor, created(record));
      return { response: { snapshot: describe(owner, record) } };
    },

    async listSnapshots({ namespace }) {
      const owner = required(namespace);
      const records = (await snapshots.list(owner)).slice(0, LISTED_MAX);
      return { response: { snapshots: records.map((record) => describe(owner, record)) } };
    },

    async restoreSnapshot({ namespace, actor, request }, { signal }) {
      const [owner, { snapshotId }] = [required(namespace), required(request)];
      const { files, checkpointId } = await snapshots.restore(owner, snapshotId, signal, (count) =>
        outbox.add(owner, actor, {
          type: "snapshot.restored",
          data: { snapshot_id: snapshotId, files_restored: count },
        }),
      );
      return { response: { filesRestored: BigInt(files), checkpointId } };
    },

    async deleteSnapshot({ namespace, actor, request }) {
      const [owner, { snapshotId }] = [required(namespace), required(request)];
      await snapshots.delete(owner, snapshotId);
      await report(owner, actor, { type: "snapshot.deleted", data: { snapshot_id: snapshotId } });
      return { response: {} };
    },

    async *downloadSnapshot({ namespace, request }, { signal }) {
      const owner = required(namespace);
      const stored = await snapshots.open(owner, required(request).snapshotId);
      // A caller who leaves while this waits to send may never let it reach `finally`.
      signal.addEventListener("abort", () => void stored.close());
      try {
        yield { response: { snapshot: describe(owner, stored.record) } };
        for await (const data of stored.pieces) {
          yield { response: { data } };
          reclaim(data.length);
        }
      } finally {
        await stored.close();
      }
    },

    async importSnapshot(messages, { signal }) {
      const { namespace, actor, first, pieces } = await openUpload(messages);
      const record = await snapshots.import(namespace, first.label, pieces, signal);
      await report(namespace, actor, created(record));
      return { response: { snapshot: describe(namespace, record) } };
    },

    async takeDailySnapshot({ namespace }, { signal }) {
      const owner = required(namespace);
      const record = await snapshots.takeDaily(owner, signal);
      if (record) await report(owner, undefined, created(record));
      return { snapshot: record && describe(owner, record) };
    },

    async pruneSnapshots(_request, { signal }) {
      return { removed: BigInt(await snapshots.prune(signal)) };
    },
  };
}

function created({ id, label, sizeBytes }: SnapshotRecord): Happening {
  return { type: "snapshot.created", data: { snapshot_id: id, label: label ?? null, size_bytes: sizeBytes } };
}

function describe(owner: NamespaceName, record: SnapshotRecord): MessageInitShape<typeof SnapshotSchema> {
  return {
    snapshotId: record.id,
    namespace: owner.name,
    label: record.label,
    sizeBytes: BigInt(record.sizeBytes),
    createdAt: timestampFromMs(record.createdAtMs),
  };
}
