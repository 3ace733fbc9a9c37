import { timestampMs } from "@bufbuild/protobuf/wkt";
import type { CreateKeyRequest } from "../../proto/gen/troved/v1/keys_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import { checkNamespaceName } from "../access/authorize.js";
import { checkHosts } from "../network/policy.js";
import type { KeyGrant } from "./key-store.js";

const NAME_MAX_CHARS = 256;
const LATEST_MS = Date.parse("9999-12-31T23:59:59.999Z");

type Wish = Pick<CreateKeyRequest, "name" | "namespace" | "admin" | "network" | "readOnly" | "expiresAt">;

/** Refusals name each field as the REST API does. */
export function checkGrant(workspaceId: string, wish: Wish): KeyGrant {
  const { name, namespace, admin, network, readOnly } = wish;
  if (name.length === 0 || name.length > NAME_MAX_CHARS) {
    throw refusal("invalid_field", `name must have 1 to ${NAME_MAX_CHARS} characters`);
  }
  const narrowings = { namespace: namespace !== undefined, network, read_only: readOnly };
  const [narrowed] = Object.entries(narrowings).find(([, isSet]) => isSet) ?? [];
  if (admin && narrowed) throw refusal("invalid_field", `${narrowed} cannot be set on an admin key`);
  if (namespace !== undefined) checkNamespaceName(namespace);
  const expiresAtMs = wish.expiresAt && timestampMs(wish.expiresAt);
  if (expiresAtMs !== undefined && (expiresAtMs <= Date.now() || expiresAtMs > LATEST_MS)) {
    throw refusal("invalid_field", "expires_at must be in the future, and before the year 10000");
  }
  return {
    workspaceId,
    name,
    scope: admin ? "admin" : "workspace",
    namespace,
    network: network && (network.hosts.length === 0 ? "none" : checkHosts(network.hosts)),
    readOnly,
    expiresAtMs,
  };
}
