import { create } from "@bufbuild/protobuf";
import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import type { ServiceImpl } from "@connectrpc/connect";
import { KeySchema, Scope, type Key, type KeyService } from "../../proto/gen/troved/v1/keys_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import { actorOf, callerOf } from "../access/authenticate.js";
import { authorizeAdmin } from "../access/authorize.js";
import { checkGrant } from "./check-grant.js";
import type { KeyRecord } from "./key-store.js";
import type { Keys } from "./keys.js";

const CAPABILITIES = [
  "exec.stdin",
  "exec.stream",
  "exec.timeout",
  "exec.env",
  "exec.cwd",
  "exec.dry_run",
  "history",
  "events.stream",
  "sandboxes",
  "documents",
];

export function keyService(keys: Keys): ServiceImpl<typeof KeyService> {
  return {
    getIdentity(_, context) {
      if (callerOf(context).pass) throw refusal("forbidden", "a token is not a key");
      return { key: describeKey(callerOf(context)), capabilities: CAPABILITIES };
    },

    async createKey(request, context) {
      const grant = checkGrant(authorizeAdmin(context, request.workspaceId), request);
      const { key, secret } = await keys.create(grant, actorOf(context));
      return { key: describeKey(key), apiKey: secret };
    },

    async listKeys({ workspaceId }, context) {
      return { keys: (await keys.list(authorizeAdmin(context, workspaceId))).map(describeKey) };
    },

    async revokeKey({ workspaceId: asked, keyId }, context) {
      const workspaceId = authorizeAdmin(context, asked);
      if (await keys.revoke(workspaceId, keyId, actorOf(context), context.signal)) return {};
      throw refusal("not_found", "the workspace has no active key with that id");
    },
  };
}

export function describeKey(key: KeyRecord): Key {
  const { id, workspaceId, name, prefix, scope, namespace, network, readOnly, expiresAtMs } = key;
  return create(KeySchema, {
    keyId: id,
    workspaceId,
    name,
    prefix,
    scope: { admin: Scope.ADMIN, workspace: Scope.WORKSPACE, documents: Scope.DOCUMENTS }[scope],
    namespace,
    network: network && { hosts: network === "none" ? [] : network },
    readOnly,
    createdAt: timestampFromMs(key.createdAtMs),
    expiresAt: expiresAtMs === undefined ? undefined : timestampFromMs(expiresAtMs),
  });
}
