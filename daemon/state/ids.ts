import { randomBytes } from "node:crypto";

export function newId(kind: "ws" | "key" | "wh" | "sb" | "ctx" | "host"): string {
  return `${kind}-${randomBytes(8).toString("hex")}`;
}

export function isId(kind: "key" | "wh", text: string): boolean {
  return new RegExp(`^${kind}-[0-9a-f]{16}$`).test(text);
}
