import { hash, randomBytes } from "node:crypto";
import type { KeyGrant, KeyRecord } from "./key-store.js";

const SECRET_BYTES = 24;
/** How much of a secret's random part stays on show. The rest is still 168 bits. */
const SHOWN_CHARS = 6;
const LABELS = { admin: "trove-sk-admin-", workspace: "trove-sk-", documents: "rsk_" };

export function newId(kind: "ws" | "key" | "wh" | "sb" | "ctx" | "host"): string {
  return `${kind}-${randomBytes(8).toString("hex")}`;
}

export function isId(kind: "key" | "wh", text: string): boolean {
  return new RegExp(`^${kind}-[0-9a-f]{16}$`).test(text);
}

export function newSecret(label: string): string {
  return label + randomBytes(SECRET_BYTES).toString("hex");
}

/** A secret is too random to guess, so a slow or salted hash would add nothing but time to every call. */
export function hashSecret(secret: string): string {
  return hash("sha256", secret);
}

export interface MintedKey {
  key: KeyRecord;
  secret: string;
}

export function mintKey(grant: KeyGrant): MintedKey {
  const label = LABELS[grant.scope];
  const secret = newSecret(label);
  const prefix = secret.slice(0, label.length + SHOWN_CHARS);
  return {
    key: { ...grant, id: newId("key"), hash: hashSecret(secret), prefix, createdAtMs: Date.now() },
    secret,
  };
}
