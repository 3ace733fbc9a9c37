import type { MessageInitShape } from "@bufbuild/protobuf";
import { timestampFromMs, type Timestamp } from "@bufbuild/protobuf/wkt";
import { createContextKey, type HandlerContext, type ServiceImpl } from "@connectrpc/connect";
import type { Namespace } from "../../proto/gen/troved/storage/v1/namespace_pb.js";
import {
  SandboxStatus,
  type ClaimSandboxRequest,
  type SandboxSchema,
  type SandboxService,
  type SandboxWebhook,
} from "../../proto/gen/troved/v1/sandboxes_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import { nowUs } from "../../proto/wire/microseconds.js";
import { pageLimit } from "../../proto/wire/paging.js";
import { actorOf, callerOf } from "../access/authenticate.js";
import { authorizeNamespace, authorizeNamespaces } from "../access/authorize.js";
import type { AddressGuard } from "../network/address-guard.js";
import { newId } from "../state/ids.js";
import type { SecretBox } from "../state/secret-box.js";
import { checkWebhook } from "../webhooks/check-webhook.js";
import { sandboxWebhookId, type WebhookRecord } from "../webhooks/webhook-store.js";
import type { SandboxAccess } from "./access.js";
import { checkClaim, checkWatchDir } from "./check.js";

import type { SandboxRecord } from "./sandbox-store.js";
import type { Sandboxes } from "./sandboxes.js";

const STATUSES = {
  starting: SandboxStatus.STARTING,
  running: SandboxStatus.RUNNING,
  paused: SandboxStatus.PAUSED,
  terminating: SandboxStatus.TERMINATING,
};

/** It is chosen once for a claim, by the first host that gets the call. */
export const NEW_SANDBOX_ID = createContextKey("");

export interface SandboxParts {
  sandboxes: Sandboxes;
  access: SandboxAccess;
  secrets: SecretBox;
  guard: AddressGuard;
  memoryMaxBytes: number;
}

export function sandboxService(parts: SandboxParts): ServiceImpl<typeof SandboxService> {
  const { sandboxes, access, secrets, guard } = parts;
  return {
    async claimSandbox(request, context) {
      const record = recordOf(request, context, parts);
      const webhook = request.webhook && webhookOf(record, request.webhook, secrets);
      const sandbox = await sandboxes.claim(record, webhook);
      // Nobody would learn its id.
      if (context.signal.aborted) await sandbox.remove();
      return {
        sandbox: describe(sandbox.record),
        warning: webhook && guard.objectionTo(new URL(webhook.url)),
      };
    },

    getSandbox: (request, context) => ({ sandbox: describe(access.find(request, context).record) }),

    async listSandboxes({ statuses, template, limit, offset }, context) {
      const { workspaceId, name } = authorizeNamespaces(context);
      const matches = (record: SandboxRecord): boolean =>
        (statuses.length === 0 || statuses.includes(STATUSES[record.status])) &&
        (!template || record.template === template);
      const all = (await sandboxes.recordsIn({ workspaceId, namespace: name })).filter(matches);
      return { sandboxes: all.slice(offset, offset + pageLimit(limit)).map(describe), count: all.length };
    },

    async pauseSandbox(request, context) {
      const sandbox = access.find(request, context);
      return { usage: await sandbox.pause(actorOf(context)), sandbox: describe(sandbox.record) };
    },

    async resumeSandbox(request, context) {
      const sandbox = access.find(request, context);
      await sandbox.resume(actorOf(context));
      return { sandbox: describe(sandbox.record) };
    },

    async refreshSandbox(request, context) {
      const sandbox = access.find(request, context);
      const [ttlMs, { hardTtlMs }] = [1000 * request.durationSeconds, sandbox.record];
      if (hardTtlMs > 0 && ttlMs > hardTtlMs)
        throw refusal("invalid_field", "duration may not be longer than hard_ttl");
      await sandbox.refresh(ttlMs);
      return { sandbox: describe(sandbox.record) };
    },

    async deleteSandbox(request, context) {
      await access.find(request, context).remove(actorOf(context));
      return {};
    },
  };
}

/** The one that the call names, or else a new one with the name of the sandbox. */
export function claimedNamespace({ namespace }: ClaimSandboxRequest, context: HandlerContext): Namespace {
  const { values, requestHeader } = context;
  const id = values.get(NEW_SANDBOX_ID) || newId("sb");
  values.set(NEW_SANDBOX_ID, id);
  const isNamed = namespace || requestHeader.get("x-namespace") || authorizeNamespaces(context).name;
  return authorizeNamespace(context, isNamed ? namespace : id);
}

function recordOf(
  request: ClaimSandboxRequest,
  context: HandlerContext,
  { secrets, memoryMaxBytes }: SandboxParts,
): SandboxRecord {
  const { workspaceId, name: namespace } = claimedNamespace(request, context);
  const id = context.values.get(NEW_SANDBOX_ID);
  checkClaim(request, memoryMaxBytes);
  const { env, webhook } = request;
  return {
    id,
    workspaceId,
    namespace,
    ownsNamespace: namespace === id,
    template: request.template || "default",
    claimant: actorOf(context),
    network: request.offline ? "none" : (callerOf(context).network ?? "public"),
    memoryBytes: Number(request.memoryBytes ?? memoryMaxBytes),
    sealedEnv: Object.keys(env).length > 0 ? secrets.seal(id, JSON.stringify(env)) : undefined,
    watchDir: webhook?.watchDir ? checkWatchDir(webhook.watchDir) : undefined,
    ttlMs: 1000 * request.ttlSeconds,
    hardTtlMs: 1000 * request.hardTtlSeconds,
    autoResume: request.autoResume ?? true,
    createdAtMs: Date.now(),
    updatedAtMs: Date.now(),
    status: "starting",
    generation: 0,
    contexts: [],
  };
}

function webhookOf(
  { id: sandboxId, workspaceId }: SandboxRecord,
  { url, secret }: SandboxWebhook,
  secrets: SecretBox,
): WebhookRecord {
  const id = sandboxWebhookId(sandboxId);
  const sealedSecret = secrets.seal(id, secret);
  return {
    id,
    workspaceId,
    url: checkWebhook({ url }).url!,
    isEnabled: true,
    dialect: "sandbox0",
    sealedSecret,
    createdAtUs: nowUs(),
  };
}

function describe(record: SandboxRecord): MessageInitShape<typeof SandboxSchema> {
  const { id, workspaceId, namespace, template, autoResume, endedBy, ownsNamespace } = record;
  const time = (ms?: number): Timestamp | undefined => (ms === undefined ? undefined : timestampFromMs(ms));
  return {
    ...{ sandboxId: id, workspaceId, namespace, template, autoResume, endedBy, ownsNamespace },
    keyId: record.claimant.keyId,
    status: STATUSES[record.status],
    runtimeGeneration: record.generation,
    runningContexts: record.contexts.filter(({ exit }) => !exit).length,
    expiresAt: time(record.expiresAtMs),
    hardExpiresAt: time(record.hardExpiresAtMs),
    createdAt: time(record.createdAtMs),
    updatedAt: time(record.updatedAtMs),
  };
}
