import type { MessageInitShape } from "@bufbuild/protobuf";
import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import type { ServiceImpl } from "@connectrpc/connect";
import type { HistoryService } from "../../proto/gen/troved/storage/v1/history_pb.js";
import type { CheckpointSchema } from "../../proto/gen/troved/v1/history_pb.js";
import type { NamespaceInfoSchema } from "../../proto/gen/troved/v1/namespaces_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import { decodeCursor, encodeCursor, pageLimit } from "../../proto/wire/paging.js";
import {
  keyOf,
  nameOf,
  type Namespace,
  type NamespaceName,
  type NamespaceRecord,
} from "../namespaces/namespaces.js";
import type { Namespaces } from "../namespaces/namespaces.js";
import type { Outbox } from "../events/outbox.js";
import { required } from "../rpc.js";
import { CHANGES_MAX } from "./changes.js";
import { isAutomatic, noSuchCheckpoint, type Checkpoint } from "./checkpoints.js";
import type { History } from "./history.js";

const LABEL_MAX_CHARS = 128;

/** `beforeDelete` removes what else is kept of a namespace, and says whether there was any. */
export function historyService(
  namespaces: Namespaces,
  history: History,
  outbox: Outbox,
  beforeDelete: (name: NamespaceName) => Promise<boolean>,
): ServiceImpl<typeof HistoryService> {
  const withCheckpoints = <T>(
    name: NamespaceName | undefined,
    work: (found: Namespace) => Promise<T>,
  ): Promise<T> => namespaces.find(name)?.use(work) ?? Promise.reject(noSuchCheckpoint());

  return {
    async createCheckpoint({ namespace, request }) {
      const { label } = required(request);
      if (label !== undefined && [...label].length > LABEL_MAX_CHARS) {
        throw refusal("invalid_field", `label is longer than ${LABEL_MAX_CHARS} characters`);
      }
      const checkpoint = await namespaces.open(namespace).use((found) => history.checkpoint(found, label));
      return { response: { checkpoint: describe(checkpoint) } };
    },

    async listCheckpoints({ namespace, request }) {
      const { cursor, limit: asked } = required(request);
      const limit = pageLimit(asked);
      const found = await namespaces
        .find(namespace)
        ?.use((one) => history.checkpoints.list(one, limit + 1, cursor));
      const page = found?.slice(0, limit) ?? [];
      return { response: { checkpoints: page.map(describe), nextCursor: found?.[limit] && page.at(-1)!.id } };
    },

    async deleteCheckpoint({ namespace, request }) {
      await withCheckpoints(namespace, (found) =>
        history.deleteCheckpoint(found, required(request).checkpointId),
      );
      return { response: {} };
    },

    async diffCheckpoint({ namespace, request }, { signal }) {
      const { checkpointId, to, limit, cursor } = required(request);
      const page = { limit: pageLimit(limit, CHANGES_MAX), after: decodeCursor("changes", cursor) };
      const { resumeAfter, ...changes } = await withCheckpoints(namespace, (found) => {
        const from = history.checkpoints.get(found, checkpointId).version;
        return history.diff(from, history.versionOf(found, to === "live" ? "" : to), page, signal);
      });
      return { response: { ...changes, nextCursor: resumeAfter && encodeCursor("changes", resumeAfter) } };
    },

    async restoreCheckpoint({ namespace, actor, request }) {
      const { checkpointId: wanted } = required(request);
      const report = (replacedId: string | null = null): void =>
        outbox.add(required(namespace), actor, {
          type: "checkpoint.restored",
          data: { checkpoint_id: wanted, replaced_checkpoint_id: replacedId },
        });
      const checkpointId = await withCheckpoints(namespace, (one) => history.restore(one, wanted, report));
      return { response: { checkpointId } };
    },

    listNamespaces({ namespace, request }) {
      const limit = pageLimit(required(request).limit);
      const [workspaceId, name = ""] = decodeCursor("namespaces", required(request).cursor) ?? [];
      const page: (NamespaceName & NamespaceRecord)[] = [];
      let nextCursor: string | undefined;
      for (const found of namespaces.list(
        required(namespace),
        workspaceId ? { workspaceId, name } : undefined,
      )) {
        if (page.length < limit) page.push(found);
        else nextCursor = encodeCursor("namespaces", [page.at(-1)!.workspaceId, page.at(-1)!.name]);
        if (nextCursor) break;
      }
      return { response: { namespaces: page.map(describeNamespace), nextCursor } };
    },

    async forkNamespace({ namespace, actor, request }) {
      const { name, checkpointId } = required(request);
      const target = { workspaceId: required(namespace).workspaceId, name };
      const source = namespaces.find(namespace);
      if (!source) throw noSuchNamespace(required(namespace));
      const { key, id, createdAtMs, volume } = await source.use((found) =>
        history.fork(
          history.versionOf(found, checkpointId),
          target,
          checkpointId || required(namespace).name,
          () => {
            namespaces.observer?.forked(keyOf(target), found.key);
            // In the copy's namespace, and without the source's name, which a key locked to the copy must not learn.
            outbox.add(target, actor, { type: "namespace.forked", data: { namespace: name } });
          },
        ),
      );
      const record = { id, createdAtMs, version: volume.version };
      return { response: { namespace: describeNamespace({ ...nameOf(key), ...record }) } };
    },

    async deleteNamespace({ namespace, actor }) {
      const name = required(namespace);
      const report = (): void =>
        outbox.add(name, actor, { type: "namespace.deleted", data: { namespace: name.name } });
      const hadMore = await beforeDelete(name);
      const found = namespaces.find(name);
      if (found) await found.use(() => history.delete(found, report));
      else if (hadMore) report();
      else throw noSuchNamespace(name);
      await outbox.sync();
      return { response: {} };
    },
  };
}

function describe({ id, rank, note }: Checkpoint): MessageInitShape<typeof CheckpointSchema> {
  return { checkpointId: id, createdAt: timestampFromMs(rank), automatic: isAutomatic(note), ...note };
}

export function describeNamespace(
  found: NamespaceName & Omit<NamespaceRecord, "id">,
): MessageInitShape<typeof NamespaceInfoSchema> {
  const { files, bytes, inodes } = found.version.usage;
  return {
    workspaceId: found.workspaceId,
    name: found.name,
    createdAt: timestampFromMs(found.createdAtMs),
    fileCount: BigInt(files),
    sizeBytes: BigInt(bytes),
    inodeCount: BigInt(inodes),
  };
}

function noSuchNamespace({ name }: NamespaceName): Error {
  return refusal("not_found", `there is no namespace '${name}'`);
}
