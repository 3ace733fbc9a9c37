import { hash } from "node:crypto";

/** A secret is too random to guess, so a slow or salted hash would add nothing but time to every call. */
export function hashSecret(secret: string): string {
  return hash("sha256", secret);
}
