import type { DescMethod } from "@bufbuild/protobuf";
import { MethodOptions_IdempotencyLevel } from "@bufbuild/protobuf/wkt";
import type { HandlerContext } from "@connectrpc/connect";
import { refusal } from "../../proto/wire/errors.js";
import type { KeyRecord } from "../keys/key-store.js";
import { callerOf } from "./authenticate.js";

/** What concerns one space, and so can be given to a locked key. */
export const SPACE_SCOPES = [
  ...["files:read", "files:write", "jobs:read", "jobs:write"],
  ...["connections:read", "connections:write", "analytics:read"],
] as const;
const WORKSPACE_SCOPES = [
  ...["org:read", "org:write", "webhooks:read", "webhooks:write"],
  ...["keys:read", "keys:write", "logs:read"],
] as const;
export const SCOPES = [...SPACE_SCOPES, ...WORKSPACE_SCOPES];
export type DocumentScope = (typeof SCOPES)[number];

/** What a key may do with documents. A connection would be a way past a narrowed network. */
export function scopesOf({ scope, scopes = [], namespace, network, readOnly }: KeyRecord): DocumentScope[] {
  if (scope === "documents") return scopes;
  if (scope === "admin") return ["analytics:read", ...WORKSPACE_SCOPES];
  const all: DocumentScope[] = namespace ? [...SPACE_SCOPES] : [...SPACE_SCOPES, "org:read"];
  return all.filter(
    (one) => !(readOnly && one.endsWith(":write")) && !(network && one.startsWith("connections:")),
  );
}

/** Whether its proto declares it free of side effects. */
export function isReading({ idempotency }: DescMethod): boolean {
  return idempotency === MethodOptions_IdempotencyLevel.NO_SIDE_EFFECTS;
}

export function requireScope(context: HandlerContext, needed: DocumentScope): KeyRecord {
  const key = callerOf(context);
  if (scopesOf(key).includes(needed)) return key;
  const kind = SPACE_SCOPES.some((one) => one === needed) ? "a workspace key" : "an admin key";
  throw refusal("forbidden", `this call needs the scope ${needed}, which ${kind} has unless it is narrowed`);
}
