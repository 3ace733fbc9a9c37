import { randomBytes } from "node:crypto";
import { hashSecret } from "../state/hash-secret.js";
import { newId } from "../state/ids.js";
import type { KeyGrant, KeyRecord } from "./key-store.js";

const SECRET_BYTES = 24;
/** How much of a secret's random part stays on show. The rest is still 168 bits. */
const SHOWN_CHARS = 6;
const LABELS = { admin: "trove-sk-admin-", workspace: "trove-sk-", documents: "rsk_" };

export function newSecret(label: string): string {
  return label + randomBytes(SECRET_BYTES).toString("hex");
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
