import type { MessageInitShape } from "@bufbuild/protobuf";
import { timestampFromMs, type Timestamp } from "@bufbuild/protobuf/wkt";
import type { HandlerContext, ServiceImpl } from "@connectrpc/connect";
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
import { newId } from "../keys/mint.js";
import type { AddressGuard } from "../network/address-guard.js";
import type { SecretBox } from "../state/secret-box.js";
import { checkWebhook } from "../webhooks/check-webhook.js";
import { sandboxWebhookId, type WebhookRecord } from "../webhooks/webhook-store.js";
import type { SandboxAccess } from "./access.js";
import { checkClaim, checkWatchDir } from "./check.js";
import type { LongLived } from "./lifecycle.js";
import type { SandboxRecord } from "./sandbox-store.js";
import type { Sandboxes } from "./sandboxes.js";

const STATUSES = {
  starting: SandboxStatus.STARTING,
  running: SandboxStatus.RUNNING,
  paused: SandboxStatus.PAUSED,
  terminating: SandboxStatus.TERMINATING,
};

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
      return { sandbox: describe(sandbox), warning: webhook && guard.objectionTo(new URL(webhook.url)) };
    },

    getSandbox: (request, context) => ({ sandbox: describe(access.find(request, context)) }),

    listSandboxes({ statuses, template, limit, offset }, context) {
      const { workspaceId, name } = authorizeNamespaces(context);
      const matches = ({ record }: LongLived): boolean =>
        (statuses.length === 0 || statuses.includes(STATUSES[record.status])) &&
        (!template || record.template === template);
      const all = sandboxes.list({ workspaceId, namespace: name }).filter(matches);
      return { sandboxes: all.slice(offset, offset + pageLimit(limit)).map(describe), count: all.length };
    },

    async pauseSandbox(request, context) {
      const sandbox = access.find(request, context);
      return { usage: await sandbox.pause(actorOf(context)), sandbox: describe(sandbox) };
    },

    async resumeSandbox(request, context) {
      const sandbox = access.find(request, context);
      await sandbox.resume(actorOf(context));
      return { sandbox: describe(sandbox) };
    },

    async refreshSandbox(request, context) {
      const sandbox = access.find(request, context);
      const [ttlMs, { hardTtlMs }] = [1000 * request.durationSeconds, sandbox.record];
      if (hardTtlMs > 0 && ttlMs > hardTtlMs)
        throw refusal("invalid_field", "duration may not be longer than hard_ttl");
      await sandbox.refresh(ttlMs);
      return { sandbox: describe(sandbox) };
    },

    async deleteSandbox(request, context) {
      await access.find(request, context).remove(actorOf(context));
      return {};
    },
  };
}

function recordOf(
  request: ClaimSandboxRequest,
  context: HandlerContext,
  { secrets, memoryMaxBytes }: SandboxParts,
): SandboxRecord {
  const id = newId("sb");
  const { workspaceId, name: lock } = authorizeNamespaces(context);
  const isNamed = Boolean(request.namespace || context.requestHeader.get("x-namespace") || lock);
  const namespace = isNamed ? authorizeNamespace(context, request.namespace).name : id;
  checkClaim(request, memoryMaxBytes);
  const { env, webhook } = request;
  return {
    id,
    workspaceId,
    namespace,
    ownsNamespace: !isNamed,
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

function describe({ record, contexts }: LongLived): MessageInitShape<typeof SandboxSchema> {
  const { id, workspaceId, namespace, template, autoResume, endedBy, ownsNamespace } = record;
  const time = (ms?: number): Timestamp | undefined => (ms === undefined ? undefined : timestampFromMs(ms));
  return {
    ...{ sandboxId: id, workspaceId, namespace, template, autoResume, endedBy, ownsNamespace },
    keyId: record.claimant.keyId,
    status: STATUSES[record.status],
    runtimeGeneration: record.generation,
    runningContexts: contexts.runningCount,
    expiresAt: time(record.expiresAtMs),
    hardExpiresAt: time(record.hardExpiresAtMs),
    createdAt: time(record.createdAtMs),
    updatedAt: time(record.updatedAtMs),
  };
}
