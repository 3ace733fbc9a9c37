import type { MessageInitShape } from "@bufbuild/protobuf";
import { Type, type Static } from "@sinclair/typebox";
import type { CreateKeyRequestSchema } from "../../proto/gen/troved/v1/keys_pb.js";
import { parseInstant } from "../http/instant.js";

export const Network = Type.Union([Type.Literal("public"), Type.Literal("none"), Type.Array(Type.String())], {
  description: "What the key's commands may reach: `public`, `none`, or a list of up to 64 hosts",
});

/** The ways in which a new key can be made weaker. */
export const Narrowing = Type.Object({
  namespace: Type.Optional(Type.String({ description: "Locks the key" })),
  network: Type.Optional(Network),
  read_only: Type.Optional(Type.Boolean({ description: "Commands too can then change nothing" })),
  expires_at: Type.Optional(Type.String({ description: "An ISO 8601 time in the future" })),
});

type Fields = Pick<
  MessageInitShape<typeof CreateKeyRequestSchema>,
  "namespace" | "network" | "readOnly" | "expiresAt"
>;

export function toNarrowing({
  namespace,
  network = "public",
  read_only,
  expires_at,
}: Static<typeof Narrowing>): Fields {
  return {
    namespace,
    network: network === "public" ? undefined : { hosts: Array.isArray(network) ? network : [] },
    readOnly: read_only,
    expiresAt: parseInstant("expires_at", expires_at),
  };
}
