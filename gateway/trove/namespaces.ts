import { Type, type Static } from "@sinclair/typebox";
import type { NamespaceInfo } from "../../proto/gen/troved/v1/namespaces_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import type { Daemon } from "../daemon.js";
import { asCaller } from "../http/as-caller.js";
import type { Api } from "../http/schemas.js";
import { isoTime, present, Time } from "../http/fields.js";
import { NextCursor, PageQuery } from "./fields.js";

const tags = ["namespaces"];
const params = Type.Object({ namespace: Type.String() });

const NamespaceRecord = Type.Object({
  name: Type.String(),
  created_at: Time,
  file_count: Type.Integer({ description: "Regular files" }),
  size_bytes: Type.Integer({ description: "As the quota counts them" }),
  inode_count: Type.Integer({ description: "As the quota counts them" }),
});

export function namespaceRoutes(api: Api, daemon: Daemon): void {
  api.get(
    "/v1/namespaces",
    {
      schema: {
        operationId: "listNamespaces",
        summary: "List the namespaces that the key may use, by name",
        tags,
        querystring: PageQuery,
        response: { 200: Type.Object({ namespaces: Type.Array(NamespaceRecord), next_cursor: NextCursor }) },
      },
    },
    async (request) => {
      const page = await daemon.namespaces.listNamespaces(request.query, asCaller(request));
      return { namespaces: page.namespaces.map(toRecord), next_cursor: page.nextCursor || null };
    },
  );

  api.post(
    "/v1/namespaces/:namespace/fork",
    {
      schema: {
        operationId: "forkNamespace",
        summary: "Copy a namespace's files to a name that holds none, in constant time",
        tags,
        params,
        body: Type.Object({
          name: Type.String(),
          checkpoint_id: Type.Optional(Type.String({ description: "The live state by default" })),
        }),
        response: { 201: NamespaceRecord },
      },
    },
    async (request, reply) => {
      const { name, checkpoint_id: checkpointId } = request.body;
      const call = { namespace: named(request.params), name, checkpointId };
      const { namespace } = await daemon.namespaces.forkNamespace(call, asCaller(request));
      reply.code(201);
      return toRecord(present(namespace));
    },
  );

  api.delete(
    "/v1/namespaces/:namespace",
    {
      schema: {
        operationId: "deleteNamespace",
        summary: "Remove a namespace with its checkpoints and snapshots",
        tags,
        params,
        response: { 200: Type.Object({ name: Type.String(), deleted: Type.Boolean() }) },
      },
    },
    async (request) => {
      const namespace = named(request.params);
      await daemon.namespaces.deleteNamespace({ namespace }, asCaller(request));
      return { name: namespace, deleted: true };
    },
  );
}

/** The daemon would take an empty name to mean X-Namespace, and a script's unset variable would delete that. */
function named({ namespace }: Static<typeof params>): string {
  if (namespace === "") throw refusal("invalid_namespace", "the URL names no namespace");
  return namespace;
}

function toRecord(namespace: NamespaceInfo): Static<typeof NamespaceRecord> {
  return {
    name: namespace.name,
    created_at: isoTime(namespace.createdAt),
    file_count: Number(namespace.fileCount),
    size_bytes: Number(namespace.sizeBytes),
    inode_count: Number(namespace.inodeCount),
  };
}
