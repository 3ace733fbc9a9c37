import { create } from "@bufbuild/protobuf";
import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import type { ServiceImpl } from "@connectrpc/connect";
import { KeySchema, Scope, type Key, type KeyService } from "../../proto/gen/troved/v1/keys_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import { callerOf } from "../access/authenticate.js";
import { authorizeAdmin, checkNamespaceName } from "../access/authorize.js";
import { checkHosts } from "../network/policy.js";
import type { KeyRecord, KeyStore } from "./key-store.js";
import { KEY_ID_PATTERN, mintKey } from "./mint.js";

const NAME_MAX_CHARS = 256;
/** Enough for a locked key for each of a workspace's customers, while the list still fits one message. */
const MAX_KEYS_PER_WORKSPACE = 10_000;
const CAPABILITIES = [
  "exec.stdin",
  "exec.stream",
  "exec.timeout",
  "exec.env",
  "exec.cwd",
  "exec.dry_run",
  "history",
];

export function keyService(store: KeyStore): ServiceImpl<typeof KeyService> {
  return {
    getIdentity: (_, context) => ({ key: describe(callerOf(context)), capabilities: CAPABILITIES }),

    async createKey({ workspaceId: asked, name, namespace, admin, network: narrowed }, context) {
      const workspaceId = authorizeAdmin(context, asked);
      if (name.length === 0 || name.length > NAME_MAX_CHARS) {
        throw refusal("invalid_field", `name must have 1 to ${NAME_MAX_CHARS} characters`);
      }
      if (namespace !== undefined) {
        if (admin) throw refusal("invalid_field", "namespace cannot be set on an admin key");
        checkNamespaceName(namespace);
      }
      if (narrowed && admin) throw refusal("invalid_field", "network cannot be set on an admin key");
      const network = narrowed && (narrowed.hosts.length === 0 ? "none" : checkHosts(narrowed.hosts));
      const { key, secret } = mintKey({
        workspaceId,
        name,
        namespace,
        network,
        scope: admin ? "admin" : "workspace",
      });
      if (!(await store.addKey(key, MAX_KEYS_PER_WORKSPACE))) {
        throw refusal("conflict", `a workspace may have ${MAX_KEYS_PER_WORKSPACE} keys; revoke one first`);
      }
      return { key: describe(key), apiKey: secret };
    },

    async listKeys(request, context) {
      const keys = await store.listKeys(authorizeAdmin(context, request.workspaceId));
      return { keys: keys.map(describe) };
    },

    async revokeKey({ workspaceId: asked, keyId }, context) {
      const workspaceId = authorizeAdmin(context, asked);
      const isRevoked = KEY_ID_PATTERN.test(keyId) && (await store.removeKey(workspaceId, keyId));
      if (!isRevoked) throw refusal("not_found", "the workspace has no active key with that id");
      return {};
    },
  };
}

function describe({ id, workspaceId, name, prefix, scope, namespace, network, createdAtMs }: KeyRecord): Key {
  return create(KeySchema, {
    keyId: id,
    workspaceId,
    name,
    prefix,
    scope: scope === "admin" ? Scope.ADMIN : Scope.WORKSPACE,
    namespace,
    network: network && { hosts: network === "none" ? [] : network },
    createdAt: timestampFromMs(createdAtMs),
  });
}
