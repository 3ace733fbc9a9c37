import { Type, type Static } from "@sinclair/typebox";
import type { Checkpoint } from "../../proto/gen/troved/v1/history_pb.js";
import type { Daemon } from "../daemon.js";
import { asCaller } from "../http/as-caller.js";
import { Nullable, type Api } from "../http/schemas.js";
import { Changes, toChanges } from "./changes.js";
import { isoTime, present, Time } from "../http/fields.js";
import { NamespaceHeader, NextCursor, PageQuery } from "./fields.js";

const ONE = "/v1/checkpoints/:checkpoint_id";
const common = { tags: ["history"], headers: NamespaceHeader };
const params = Type.Object({ checkpoint_id: Type.String() });

const CheckpointRecord = Type.Object({
  checkpoint_id: Type.String(),
  created_at: Time,
  label: Nullable(Type.String()),
  automatic: Type.Boolean({ description: "Made before a command or a restore, and kept for a limited time" }),
  command: Nullable(Type.String({ description: "The first 1,024 characters of the command that followed" })),
  replaced_by: Nullable(Type.String({ description: "What was restored or forked over this state" })),
});

export function checkpointRoutes(api: Api, daemon: Daemon): void {
  api.post(
    "/v1/checkpoints",
    {
      schema: {
        ...common,
        operationId: "createCheckpoint",
        summary: "Keep the namespace's present state until the checkpoint is deleted",
        body: Type.Object({ label: Type.Optional(Type.String({ description: "Up to 128 characters" })) }),
        response: { 200: CheckpointRecord },
      },
    },
    async (request) => {
      const { checkpoint } = await daemon.history.createCheckpoint(request.body, asCaller(request));
      return toRecord(present(checkpoint));
    },
  );

  api.get(
    "/v1/checkpoints",
    {
      schema: {
        ...common,
        operationId: "listCheckpoints",
        summary: "List checkpoints, newest first",
        querystring: PageQuery,
        response: {
          200: Type.Object({ checkpoints: Type.Array(CheckpointRecord), next_cursor: NextCursor }),
        },
      },
    },
    async (request) => {
      const page = await daemon.history.listCheckpoints(request.query, asCaller(request));
      return { checkpoints: page.checkpoints.map(toRecord), next_cursor: page.nextCursor || null };
    },
  );

  api.delete(
    ONE,
    {
      schema: {
        ...common,
        operationId: "deleteCheckpoint",
        summary: "Delete a checkpoint",
        params,
        response: { 200: Type.Object({ ...params.properties, deleted: Type.Boolean() }) },
      },
    },
    async (request) => {
      const { checkpoint_id } = request.params;
      await daemon.history.deleteCheckpoint({ checkpointId: checkpoint_id }, asCaller(request));
      return { checkpoint_id, deleted: true };
    },
  );

  api.get(
    `${ONE}/diff`,
    {
      schema: {
        ...common,
        operationId: "diffCheckpoint",
        summary: "List what changed since a checkpoint",
        params,
        querystring: Type.Object({
          ...PageQuery.properties,
          to: Type.Optional(Type.String({ description: "Another checkpoint's id; `live` by default" })),
        }),
        response: {
          200: Type.Object({ changes: Changes, truncated: Type.Boolean(), next_cursor: NextCursor }),
        },
      },
    },
    async (request) => {
      const call = { ...request.query, checkpointId: request.params.checkpoint_id };
      const { changes, truncated, nextCursor } = await daemon.history.diffCheckpoint(call, asCaller(request));
      return { changes: toChanges(changes), truncated, next_cursor: nextCursor || null };
    },
  );

  api.post(
    `${ONE}/restore`,
    {
      schema: {
        ...common,
        operationId: "restoreCheckpoint",
        summary: "Make a checkpoint the live state. The answer names a checkpoint of the state it replaced",
        params,
        response: { 200: params },
      },
    },
    async (request) => {
      const call = { checkpointId: request.params.checkpoint_id };
      return {
        checkpoint_id: (await daemon.history.restoreCheckpoint(call, asCaller(request))).checkpointId,
      };
    },
  );
}

function toRecord(checkpoint: Checkpoint): Static<typeof CheckpointRecord> {
  return {
    checkpoint_id: checkpoint.checkpointId,
    created_at: isoTime(checkpoint.createdAt),
    label: checkpoint.label ?? null,
    automatic: checkpoint.automatic,
    command: checkpoint.command ?? null,
    replaced_by: checkpoint.replacedBy ?? null,
  };
}
