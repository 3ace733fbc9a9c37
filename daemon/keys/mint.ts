import { hash, randomBytes } from "node:crypto";
import type { KeyRecord } from "./key-store.js";

const SECRET_BYTES = 24;
/** How much of a secret's random part stays on show. The rest is still 168 bits. */
const SHOWN_CHARS = 6;

export const KEY_ID_PATTERN = /^key-[0-9a-f]{16}$/;

export function newId(kind: "ws" | "key"): string {
  return `${kind}-${randomBytes(8).toString("hex")}`;
}

/** A secret is too random to guess, so a slow or salted hash would add nothing but time to every call. */
export function hashSecret(secret: string): string {
  return hash("sha256", secret);
}

export function mintKey(grant: Pick<KeyRecord, "workspaceId" | "name" | "scope" | "namespace" | "network">): {
  key: KeyRecord;
  secret: string;
} {
  const label = grant.scope === "admin" ? "trove-sk-admin-" : "trove-sk-";
  const secret = label + randomBytes(SECRET_BYTES).toString("hex");
  const prefix = secret.slice(0, label.length + SHOWN_CHARS);
  return {
    key: { ...grant, id: newId("key"), hash: hashSecret(secret), prefix, createdAtMs: Date.now() },
    secret,
  };
}
