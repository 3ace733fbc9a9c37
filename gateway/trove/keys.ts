import { Type, type Static } from "@sinclair/typebox";
import { Scope, type Key } from "../../proto/gen/troved/v1/keys_pb.js";
import type { Daemon } from "../daemon.js";
import { asCaller } from "../http/as-caller.js";
import { Nullable, type Api } from "../http/schemas.js";
import { isoTime, isoTimeOrNull, present, Time } from "../http/fields.js";
import { InWorkspace } from "./fields.js";
import { Narrowing, Network, toNarrowing } from "./narrowing.js";

const KEYS = "/v1/workspaces/:workspace_id/keys";

const KeyRecord = Type.Object({
  key_id: Type.String(),
  name: Type.String(),
  prefix: Type.String({ description: "The first characters of the secret" }),
  scope: Type.String({ enum: ["workspace", "admin", "documents"] }),
  namespace: Nullable(Type.String({ description: "The only namespace that the key may use" })),
  network: Network,
  read_only: Type.Boolean(),
  created_at: Time,
  expires_at: Nullable(Time),
});

const Identity = Type.Object({
  workspace_id: Type.String(),
  key_id: Type.String(),
  key_name: Type.String(),
  scope: KeyRecord.properties.scope,
  namespace: KeyRecord.properties.namespace,
  read_only: KeyRecord.properties.read_only,
  expires_at: KeyRecord.properties.expires_at,
  capabilities: Type.Array(Type.String()),
});

export function keyRoutes(api: Api, daemon: Daemon): void {
  api.get(
    "/v1/me",
    {
      schema: {
        operationId: "getIdentity",
        summary: "Describe the calling key",
        tags: ["keys"],
        response: { 200: Identity },
      },
    },
    async (request) => {
      const answer = await daemon.keys.getIdentity({}, asCaller(request));
      const key = present(answer.key);
      const { key_id, name, scope, namespace, read_only, expires_at } = toRecord(key);
      const { capabilities } = answer;
      return {
        workspace_id: key.workspaceId,
        key_id,
        key_name: name,
        scope,
        namespace,
        read_only,
        expires_at,
        capabilities,
      };
    },
  );

  api.post(
    KEYS,
    {
      schema: {
        operationId: "createKey",
        summary: "Make a key, whose secret is shown this once. Needs an admin key",
        tags: ["keys"],
        params: InWorkspace,
        body: Type.Object({
          name: Type.String(),
          admin: Type.Optional(
            Type.Boolean({ description: "Not with `namespace`, `network` or `read_only`" }),
          ),
          ...Narrowing.properties,
        }),
        response: { 201: Type.Object({ ...KeyRecord.properties, api_key: Type.String() }) },
      },
    },
    async (request, reply) => {
      const workspaceId = request.params.workspace_id;
      const { name, admin } = request.body;
      const { key, apiKey } = await daemon.keys.createKey(
        { workspaceId, name, admin, ...toNarrowing(request.body) },
        asCaller(request),
      );
      reply.code(201);
      return { ...toRecord(present(key)), api_key: apiKey };
    },
  );

  api.get(
    KEYS,
    {
      schema: {
        operationId: "listKeys",
        summary: "List the active keys. Needs an admin key",
        tags: ["keys"],
        params: InWorkspace,
        response: { 200: Type.Object({ keys: Type.Array(KeyRecord) }) },
      },
    },
    async (request) => {
      const { keys } = await daemon.keys.listKeys(
        { workspaceId: request.params.workspace_id },
        asCaller(request),
      );
      return { keys: keys.map(toRecord) };
    },
  );

  api.delete(
    `${KEYS}/:key_id`,
    {
      schema: {
        operationId: "revokeKey",
        summary: "Revoke a key at once. Needs an admin key",
        tags: ["keys"],
        params: Type.Object({ ...InWorkspace.properties, key_id: Type.String() }),
        response: { 200: Type.Object({ key_id: Type.String(), revoked: Type.Boolean() }) },
      },
    },
    async (request) => {
      const { workspace_id, key_id } = request.params;
      await daemon.keys.revokeKey({ workspaceId: workspace_id, keyId: key_id }, asCaller(request));
      return { key_id, revoked: true };
    },
  );
}

function toRecord(key: Key): Static<typeof KeyRecord> {
  return {
    key_id: key.keyId,
    name: key.name,
    prefix: key.prefix,
    scope: Scope[key.scope].toLowerCase(),
    namespace: key.namespace ?? null,
    network: key.network?.hosts.length === 0 ? "none" : (key.network?.hosts ?? "public"),
    read_only: key.readOnly,
    created_at: isoTime(key.createdAt),
    expires_at: isoTimeOrNull(key.expiresAt),
  };
}
