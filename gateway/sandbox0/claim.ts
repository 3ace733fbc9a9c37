import type { MessageInitShape } from "@bufbuild/protobuf";
import { Type, type Static } from "@sinclair/typebox";
import type { ClaimSandboxRequestSchema } from "../../proto/gen/troved/v1/sandboxes_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import { UINT32, Variables } from "./envelope.js";

const Namespace = Type.Optional(
  Type.String({
    description: "The workspace, which deleting the sandbox then spares. X-Namespace does the same",
  }),
);
const Unsupported = Type.Optional(Type.Unknown({ description: "Refused unless it is empty" }));

export const Claim = Type.Object({
  template: Type.Optional(Type.String({ description: "Only a label" })),
  namespace: Namespace,
  config: Type.Optional(
    Type.Object({
      namespace: Namespace,
      ttl: Type.Optional(Type.Integer({ ...UINT32, description: "Seconds until it is paused; 0 for never" })),
      hard_ttl: Type.Optional(
        Type.Integer({ ...UINT32, description: "Seconds until it is deleted; 0 for never" }),
      ),
      auto_resume: Type.Optional(Type.Boolean()),
      env_vars: Variables,
      webhook: Type.Optional(
        Type.Object({
          url: Type.String(),
          secret: Type.Optional(Type.String()),
          watch_dir: Type.Optional(Type.String()),
        }),
      ),
      resources: Type.Optional(
        Type.Object({ memory: Type.Optional(Type.String({ description: "Such as 512Mi" })) }),
      ),
      network: Type.Optional(
        Type.Object({
          mode: Type.Union([Type.Literal("allow-all"), Type.Literal("block-all")]),
          egress: Unsupported,
          credentialBindings: Unsupported,
        }),
      ),
      services: Unsupported,
    }),
  ),
  mounts: Unsupported,
  snapshot_id: Unsupported,
});

export function toClaim({
  config = {},
  ...claim
}: Static<typeof Claim>): MessageInitShape<typeof ClaimSandboxRequestSchema> {
  const { webhook, resources, network, services } = config;
  const { mounts, snapshot_id } = claim;
  const unsupported = {
    mounts,
    snapshot_id,
    services,
    "network.egress": network?.egress,
    "network.credentialBindings": network?.credentialBindings,
  };
  // To go on without a rule or a volume that was asked for would mislead.
  for (const [name, value] of Object.entries(unsupported))
    if (!isEmpty(value)) throw refusal("invalid_field", `${name} is not supported by this server`);
  return {
    namespace: claim.namespace ?? config.namespace,
    template: claim.template,
    ttlSeconds: config.ttl,
    hardTtlSeconds: config.hard_ttl,
    autoResume: config.auto_resume,
    env: config.env_vars,
    webhook: webhook && { url: webhook.url, secret: webhook.secret, watchDir: webhook.watch_dir },
    memoryBytes: resources?.memory ? bytesIn(resources.memory) : undefined,
    offline: network?.mode === "block-all",
  };
}

function isEmpty(value: unknown): boolean {
  return typeof value === "object" && value !== null ? Object.keys(value).length === 0 : !value;
}

/** A quantity as Kubernetes writes it. */
function bytesIn(text: string): bigint {
  const [, count, unit = "", isBinary] = /^(\d{1,13}(?:\.\d+)?)(?:([kKMG])(i)?)?$/.exec(text.trim()) ?? [];
  if (count === undefined) throw refusal("invalid_field", "resources.memory must be like 512Mi or 2Gi");
  const bytes = Number(count) * (isBinary ? 1024 : 1000) ** ["", "K", "M", "G"].indexOf(unit.toUpperCase());
  return BigInt(Math.round(Math.min(bytes, Number.MAX_SAFE_INTEGER)));
}
