import type { MessageInitShape } from "@bufbuild/protobuf";
import { Type, type Static } from "@sinclair/typebox";
import type { FastifyRequest } from "fastify";
import type { ImportSnapshotRequestSchema, Snapshot } from "../../proto/gen/troved/v1/snapshots_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import { PIECE_BYTES } from "../../proto/wire/limits.js";
import type { Daemon } from "../daemon.js";
import { asCaller } from "../http/as-caller.js";
import { readBody } from "../http/body.js";
import { exchangeOf } from "../http/exchange.js";
import { Nullable, rawContent, type Api } from "../http/schemas.js";
import { sendPiece } from "../http/send.js";
import { isoTime, present, Time } from "../http/fields.js";
import { NamespaceHeader } from "./fields.js";

const SNAPSHOTS = "/v1/snapshots";
const GZIP = "application/gzip";

const SnapshotRecord = Type.Object({
  snapshot_id: Type.String(),
  namespace: Type.String(),
  label: Nullable(Type.String()),
  size_bytes: Type.Integer({ description: "Of the gzipped tarball" }),
  created_at: Time,
});
const Labelled = Type.Object({
  label: Type.Optional(Type.String({ description: "At most 128 characters" })),
});
const Restored = Type.Object({
  snapshot_id: Type.String(),
  restored: Type.Boolean(),
  files_restored: Type.Integer({ description: "Names of regular files" }),
  checkpoint_id: Type.String({ description: "Of the state that was replaced" }),
});

const ofNamespace = { tags: ["snapshots"], headers: NamespaceHeader };
const ofSnapshot = { ...ofNamespace, params: Type.Object({ snapshot_id: Type.String() }) };

export function snapshotRoutes(api: Api, daemon: Daemon): void {
  api.post(
    SNAPSHOTS,
    {
      schema: {
        ...ofNamespace,
        operationId: "createSnapshot",
        summary: "Save the namespace as a tarball, which is kept for 30 days",
        body: Labelled,
        response: { 200: SnapshotRecord },
      },
    },
    async (request) =>
      toRecord((await daemon.snapshots.createSnapshot(request.body, asCaller(request))).snapshot),
  );

  api.get(
    SNAPSHOTS,
    {
      schema: {
        ...ofNamespace,
        operationId: "listSnapshots",
        summary: "List the newest 200 snapshots, newest first",
        response: { 200: Type.Object({ snapshots: Type.Array(SnapshotRecord) }) },
      },
    },
    async (request) => {
      const { snapshots } = await daemon.snapshots.listSnapshots({}, asCaller(request));
      return { snapshots: snapshots.map(toRecord) };
    },
  );

  api.post(
    `${SNAPSHOTS}/:snapshot_id/restore`,
    {
      schema: {
        ...ofSnapshot,
        operationId: "restoreSnapshot",
        summary: "Replace all that the namespace holds with a snapshot, in one step",
        response: { 200: Restored },
      },
    },
    async (request) => {
      const { snapshot_id } = request.params;
      const answer = await daemon.snapshots.restoreSnapshot({ snapshotId: snapshot_id }, asCaller(request));
      const files_restored = Number(answer.filesRestored);
      return { snapshot_id, restored: true, files_restored, checkpoint_id: answer.checkpointId };
    },
  );

  api.delete(
    `${SNAPSHOTS}/:snapshot_id`,
    {
      schema: {
        ...ofSnapshot,
        operationId: "deleteSnapshot",
        summary: "Delete a snapshot",
        response: { 200: Type.Object({ snapshot_id: Type.String(), deleted: Type.Boolean() }) },
      },
    },
    async (request) => {
      const { snapshot_id } = request.params;
      await daemon.snapshots.deleteSnapshot({ snapshotId: snapshot_id }, asCaller(request));
      return { snapshot_id, deleted: true };
    },
  );

  api.get(
    `${SNAPSHOTS}/:snapshot_id/download`,
    {
      schema: {
        ...ofSnapshot,
        operationId: "downloadSnapshot",
        summary: "Download a snapshot's tarball",
        response: { 200: rawContent(GZIP, "A gzipped pax archive") },
      },
    },
    (request) => download(daemon, request, request.params.snapshot_id),
  );

  api.put(
    `${SNAPSHOTS}/import`,
    {
      schema: {
        ...ofNamespace,
        operationId: "importSnapshot",
        summary: "Make a snapshot of a tarball, without restoring it",
        querystring: Labelled,
        body: rawContent("application/octet-stream", "A .tar or .tar.gz, under any content type"),
        response: { 200: SnapshotRecord },
      },
    },
    async (request) => {
      const messages = importMessages(request, request.query.label);
      return toRecord((await daemon.snapshots.importSnapshot(messages, asCaller(request))).snapshot);
    },
  );
}

async function download(
  daemon: Daemon,
  request: Pick<FastifyRequest, "raw">,
  snapshotId: string,
): Promise<void> {
  const exchange = exchangeOf(request.raw);
  let dueBytes: number | undefined;
  let lastPiece: Uint8Array | undefined;
  for await (const { snapshot, data } of daemon.snapshots.downloadSnapshot(
    { snapshotId },
    asCaller(request),
  )) {
    if (dueBytes === undefined) {
      const { snapshot_id, size_bytes } = toRecord(snapshot);
      exchange.response.writeHead(200, {
        "content-type": GZIP,
        "content-disposition": `attachment; filename="${snapshot_id}.tar.gz"`,
        "content-length": (dueBytes = size_bytes),
      });
    }
    // Held back, or a client that hangs up at its last byte would cancel the call.
    if ((dueBytes -= data.length) > 0) await sendPiece(exchange, data);
    else lastPiece = data;
  }
  if (dueBytes !== 0) throw refusal("internal", "a download had the wrong length");
  exchange.response.end(lastPiece);
}

/** The label goes ahead of the data, so that a refusal comes at once. The storage node limits the size. */
async function* importMessages(
  request: Pick<FastifyRequest, "raw">,
  label: string | undefined,
): AsyncGenerator<MessageInitShape<typeof ImportSnapshotRequestSchema>> {
  yield { label };
  yield* readBody(exchangeOf(request.raw), { maxBytes: Infinity, pieceBytes: PIECE_BYTES });
}

function toRecord(snapshot: Snapshot | undefined): Static<typeof SnapshotRecord> {
  const { snapshotId, namespace, label, sizeBytes, createdAt } = present(snapshot);
  return {
    snapshot_id: snapshotId,
    namespace,
    label: label ?? null,
    size_bytes: Number(sizeBytes),
    created_at: isoTime(createdAt),
  };
}
