import { Type, type Static } from "@sinclair/typebox";
import { SandboxStatus, type Sandbox } from "../../proto/gen/troved/v1/sandboxes_pb.js";
import { MiB } from "../../proto/wire/limits.js";
import { resourceUsageOf } from "../../proto/wire/resource-usage.js";
import type { Daemon } from "../daemon.js";
import { asCaller } from "../http/as-caller.js";
import { isoTime, present, Time } from "../http/fields.js";
import type { Api } from "../http/schemas.js";
import { Claim, toClaim } from "./claim.js";
import { Enveloped, enveloped, OfSandbox, SANDBOX, UINT32 } from "./envelope.js";

const tags = ["sandboxes"];
const STATUSES = ["starting", "running", "paused", "terminating", "failed"] as const;
const Status = Type.Union(STATUSES.map((status) => Type.Literal(status)));
const Deadlines = Type.Object({ expires_at: Type.Optional(Time), hard_expires_at: Type.Optional(Time) });

const SandboxRecord = Type.Object({
  id: Type.String(),
  template_id: Type.String(),
  team_id: Type.String({ description: "The workspace" }),
  user_id: Type.String({ description: "The key that claimed it" }),
  namespace: Type.String(),
  owns_namespace: Type.Boolean({ description: "The namespace is deleted with it" }),
  status: Status,
  paused: Type.Boolean(),
  ended_by: Type.Optional(Type.String({ description: "Why its processes ended, until it is resumed" })),
  running_contexts: Type.Integer(),
  auto_resume: Type.Boolean(),
  pod_name: Type.String({ description: "The same as `id`" }),
  runtime_generation: Type.Integer(),
  ...Deadlines.properties,
  claimed_at: Time,
  created_at: Time,
  updated_at: Time,
});
const Claimed = Type.Object({
  sandbox_id: Type.String(),
  ...Type.Pick(SandboxRecord, ["status", "pod_name", "namespace"]).properties,
  template: Type.String(),
  warning: Type.Optional(Type.String({ description: "Set if the server refuses the webhook's address" })),
});
const Paused = Type.Object({
  ...OfSandbox.properties,
  paused: Type.Boolean(),
  status: Status,
  resource_usage: Type.Record(Type.String(), Type.Integer()),
});
const ListQuery = Type.Object({
  status: Type.Optional(Status),
  template_id: Type.Optional(Type.String()),
  paused: Type.Optional(Type.Boolean()),
  limit: Type.Optional(Type.Integer(UINT32)),
  offset: Type.Optional(Type.Integer(UINT32)),
});

export function sandboxRoutes(api: Api, { sandboxes }: Daemon): void {
  const one = { tags, params: OfSandbox };
  const addressOf = ({ params }: { params: Static<typeof OfSandbox> }): { sandboxId: string } => ({
    sandboxId: params.sandbox_id,
  });

  const claim = {
    tags,
    operationId: "claimSandbox",
    summary: "Start a long-lived sandbox",
    body: Claim,
    response: { 201: Enveloped(Claimed) },
  };
  api.post("/sandboxes", { schema: claim, bodyLimit: MiB }, async (request, reply) => {
    const { sandbox, warning } = await sandboxes.claimSandbox(toClaim(request.body), asCaller(request));
    const { id, status, pod_name, namespace, template_id } = toRecord(sandbox);
    reply.code(201);
    return enveloped({ sandbox_id: id, status, pod_name, namespace, template: template_id, warning });
  });

  const Listed = Type.Object({
    sandboxes: Type.Array(SandboxRecord),
    count: Type.Integer({ description: "Of all that match" }),
    has_more: Type.Boolean(),
  });
  const list = {
    tags,
    operationId: "listSandboxes",
    summary: "List them, newest first",
    querystring: ListQuery,
    response: { 200: Enveloped(Listed) },
  };
  api.get("/sandboxes", { schema: list }, async (request) => {
    const { status, paused, template_id: template, limit, offset = 0 } = request.query;
    const wanted = STATUSES.filter(
      (name) => name === (status ?? name) && (name === "paused") === (paused ?? name === "paused"),
    );
    // No sandbox has the unspecified status, so that stands for none.
    const statuses = [
      SandboxStatus.UNSPECIFIED,
      ...wanted.flatMap((name) => SandboxStatus[name.toUpperCase() as "PAUSED"] ?? []),
    ];
    const page = await sandboxes.listSandboxes({ statuses, template, limit, offset }, asCaller(request));
    return enveloped({
      sandboxes: page.sandboxes.map(toRecord),
      count: page.count,
      has_more: offset + page.sandboxes.length < page.count,
    });
  });

  const get = {
    ...one,
    operationId: "getSandbox",
    summary: "Describe one",
    response: { 200: Enveloped(SandboxRecord) },
  };
  api.get(SANDBOX, { schema: get }, async (request) =>
    enveloped(toRecord((await sandboxes.getSandbox(addressOf(request), asCaller(request))).sandbox)),
  );

  const pause = {
    ...one,
    operationId: "pauseSandbox",
    summary: "Freeze its processes",
    response: { 200: Enveloped(Paused) },
  };
  api.post(`${SANDBOX}/pause`, { schema: pause }, async (request) => {
    const answer = await sandboxes.pauseSandbox(addressOf(request), asCaller(request));
    const { id, paused, status } = toRecord(answer.sandbox);
    return enveloped({
      sandbox_id: id,
      paused,
      status,
      resource_usage: resourceUsageOf(present(answer.usage)),
    });
  });

  const Resumed = Type.Object({ ...OfSandbox.properties, resumed: Type.Boolean() });
  const resume = {
    ...one,
    operationId: "resumeSandbox",
    summary: "Let it run again",
    response: { 200: Enveloped(Resumed) },
  };
  api.post(`${SANDBOX}/resume`, { schema: resume }, async (request) => {
    await sandboxes.resumeSandbox(addressOf(request), asCaller(request));
    return enveloped({ sandbox_id: request.params.sandbox_id, resumed: true });
  });

  const body = Type.Object({
    duration: Type.Optional(
      Type.Integer({ ...UINT32, description: "Seconds until the pause; `ttl` by default" }),
    ),
  });
  const Refreshed = Type.Object({ ...OfSandbox.properties, ...Deadlines.properties });
  const refresh = {
    ...one,
    operationId: "refreshSandbox",
    summary: "Start both lifetimes again",
    body,
    response: { 200: Enveloped(Refreshed) },
  };
  api.post(`${SANDBOX}/refresh`, { schema: refresh }, async (request) => {
    const { sandbox } = await sandboxes.refreshSandbox(
      { ...addressOf(request), durationSeconds: request.body.duration },
      asCaller(request),
    );
    const { id, expires_at, hard_expires_at } = toRecord(sandbox);
    return enveloped({ sandbox_id: id, expires_at, hard_expires_at });
  });

  const Deleted = Type.Object({ message: Type.String() });
  const remove = {
    ...one,
    operationId: "deleteSandbox",
    summary: "End it and delete its files",
    response: { 200: Enveloped(Deleted) },
  };
  api.delete(SANDBOX, { schema: remove }, async (request) => {
    await sandboxes.deleteSandbox(addressOf(request), asCaller(request));
    return enveloped({ message: "the sandbox is deleted" });
  });
}

function toRecord(given: Sandbox | undefined): Static<typeof SandboxRecord> {
  const sandbox = present(given);
  return {
    id: sandbox.sandboxId,
    template_id: sandbox.template,
    team_id: sandbox.workspaceId,
    user_id: sandbox.keyId,
    namespace: sandbox.namespace,
    owns_namespace: sandbox.ownsNamespace,
    status: SandboxStatus[sandbox.status].toLowerCase() as Static<typeof Status>,
    paused: sandbox.status === SandboxStatus.PAUSED,
    ended_by: sandbox.endedBy,
    running_contexts: sandbox.runningContexts,
    auto_resume: sandbox.autoResume,
    pod_name: sandbox.sandboxId,
    runtime_generation: sandbox.runtimeGeneration,
    expires_at: sandbox.expiresAt && isoTime(sandbox.expiresAt),
    hard_expires_at: sandbox.hardExpiresAt && isoTime(sandbox.hardExpiresAt),
    claimed_at: isoTime(sandbox.createdAt),
    created_at: isoTime(sandbox.createdAt),
    updated_at: isoTime(sandbox.updatedAt),
  };
}
