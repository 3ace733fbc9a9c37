import { timestampFromMs } from "@bufbuild/protobuf/wkt";
import type { ServiceImpl } from "@connectrpc/connect";
import {
  ApiKeySchema,
  type ApiKey,
  type CreateApiKeyRequest,
  type DocumentAccessService,
} from "../../proto/gen/troved/v1/document_access_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import { fromPlain } from "../../proto/wire/plain.js";
import { actorOf, callerOf } from "../access/authenticate.js";
import { checkWithinLock } from "../access/authorize.js";
import { narrowed, openPass, sealPass } from "../access/passes.js";
import { requireScope, SCOPES, scopesOf, SPACE_SCOPES, type DocumentScope } from "../access/scopes.js";
import { checkGrant } from "../keys/check-grant.js";
import type { KeyGrant, KeyRecord, KeyStore } from "../keys/key-store.js";
import type { Keys } from "../keys/keys.js";
import type { SecretBox } from "../state/secret-box.js";
import { authTypeOf, type Audit } from "./audit.js";

const TOKEN_SECONDS = { byDefault: 3600, max: 30 * 86_400 };

export interface AccessParts {
  keys: Keys;
  store: KeyStore;
  secrets: SecretBox;
  audit: Audit;
}

export function documentAccessService({
  keys,
  store,
  secrets,
  audit,
}: AccessParts): ServiceImpl<typeof DocumentAccessService> {
  const documentKeys = async ({ workspaceId }: KeyRecord): Promise<KeyRecord[]> =>
    (await keys.list(workspaceId)).filter(({ scope }) => scope === "documents");

  return {
    getAccess(_, context) {
      const key = callerOf(context);
      const { workspaceId: orgId, name, namespace: space, pass } = key;
      return { orgId, space, authType: authTypeOf(key), keyName: pass ? "" : name, scopes: scopesOf(key) };
    },

    async createApiKey(request, context) {
      const { key, secret } = await keys.create(
        grantOf(requireScope(context, "keys:write"), request),
        actorOf(context),
      );
      return { apiKey: describe(key), key: secret };
    },

    async listApiKeys(_, context) {
      const caller = requireScope(context, "keys:read");
      const [all, uses] = await Promise.all([documentKeys(caller), audit.usesIn(caller.workspaceId)]);
      return { apiKeys: all.map((key) => describe(key, uses[key.id])) };
    },

    async revokeApiKey({ keyId }, context) {
      const caller = requireScope(context, "keys:write");
      const isOne = (await documentKeys(caller)).some(({ id }) => id === keyId);
      if (isOne && (await keys.revoke(caller.workspaceId, keyId, actorOf(context), context.signal)))
        return {};
      throw refusal("not_found", "the workspace has no active documents key with that id");
    },

    createPortalToken({ space, ttl }, context) {
      const {
        hash: keyHash,
        namespace: lock,
        expiresAtMs: keyEndMs = Infinity,
      } = requireScope(context, "files:read");
      if (!(space ||= lock ?? "")) throw refusal("invalid_field", "space is required");
      checkWithinLock(space, lock);
      if (ttl > TOKEN_SECONDS.max)
        throw refusal("invalid_field", `ttl is at most ${TOKEN_SECONDS.max} seconds`);
      const expiresAtMs = Math.min(Date.now() + 1000 * (ttl || TOKEN_SECONDS.byDefault), keyEndMs);
      const token = sealPass(secrets, { kind: "portal", keyHash, space, expiresAtMs });
      return { token, space, expiresAt: timestampFromMs(expiresAtMs) };
    },

    async verifyPortalToken({ token }) {
      const pass = openPass(secrets, token);
      const key = pass?.kind === "portal" ? await store.findKey(pass.keyHash) : undefined;
      const { namespace: space, expiresAtMs = 0 } = pass && key ? narrowed(key, pass) : {};
      return Date.now() < expiresAtMs ? { valid: true, space, expiresAt: timestampFromMs(expiresAtMs) } : {};
    },
  };
}

function grantOf(maker: KeyRecord, { name, scopes, mode, expiresAt, space }: CreateApiKeyRequest): KeyGrant {
  const wish = { name, expiresAt, namespace: space || undefined, admin: false, readOnly: false };
  const grant = checkGrant(maker.workspaceId, wish);
  const known: readonly DocumentScope[] = space ? SPACE_SCOPES : SCOPES;
  const stranger = scopes.find((asked) => !known.some((one) => one === asked));
  if (stranger !== undefined)
    throw refusal(
      "invalid_field",
      `scopes has ${JSON.stringify(stranger.slice(0, 64))}; this key can have ${known.join(", ")}`,
    );
  if (!["", "live", "test"].includes(mode)) throw refusal("invalid_field", "mode must be live or test");
  const givable = known.filter((one) => maker.scope === "admin" || scopesOf(maker).includes(one));
  const given = givable.filter((one) => scopes.length === 0 || scopes.includes(one));
  if (given.length < new Set(scopes).size)
    throw refusal("forbidden", "a key cannot give a scope that it lacks");
  const endMs = Math.min(
    grant.expiresAtMs ?? Infinity,
    (maker.scope !== "admin" && maker.expiresAtMs) || Infinity,
  );
  return {
    ...grant,
    scope: "documents",
    scopes: given,
    isTest: mode === "test",
    expiresAtMs: endMs < Infinity ? endMs : undefined,
  };
}

function describe(key: KeyRecord, usedAtMs?: bigint): ApiKey {
  return fromPlain(ApiKeySchema, {
    ...key,
    mode: key.isTest ? "test" : "live",
    space: key.namespace,
    created_at: key.createdAtMs,
    expires_at: key.expiresAtMs,
    last_used_at: usedAtMs && Number(usedAtMs),
  });
}
