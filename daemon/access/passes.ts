import type { KeyRecord } from "../keys/key-store.js";
import type { SecretBox } from "../state/secret-box.js";

const LABEL = "ptk_";
const OWNER = "pass";

/**
 * A part of one key's access for a while: a portal token, or what a signed URL holds. It is sealed and not stored, and
 * is worth nothing once that key is gone.
 */
export interface Pass {
  kind: "portal" | "upload" | "download";
  keyHash: string;
  space: string;
  fileId?: string;
  variant?: string;
  expiresAtMs: number;
}

export function sealPass(secrets: SecretBox, pass: Pass): string {
  return LABEL + Buffer.from(secrets.seal(OWNER, JSON.stringify(pass)), "base64").toString("base64url");
}

export function openPass(secrets: SecretBox, text: string): Pass | undefined {
  try {
    return text.startsWith(LABEL)
      ? (JSON.parse(secrets.open(OWNER, text.slice(LABEL.length))) as Pass)
      : undefined;
  } catch {
    return undefined;
  }
}

/** The key as the pass's holder has it. */
export function narrowed(key: KeyRecord, pass: Pass): KeyRecord {
  const expiresAtMs = Math.min(pass.expiresAtMs, key.expiresAtMs ?? Infinity);
  return { ...key, scope: "documents", scopes: [], namespace: pass.space, expiresAtMs, pass };
}
