/**
 * How snapshots lie in a bucket of either kind.
 *
 *   <SHA-256 of workspace/namespace>/<id>/snapshot.tar.gz
 *   <SHA-256 of workspace/namespace>/<id>/record.json      its label and time; for operators, its owner
 */
import { hash } from "node:crypto";
import type { NamespaceName } from "../namespaces/namespaces.js";
import type { SnapshotRecord } from "./bucket.js";

export const TARBALL = "snapshot.tar.gz";
export const RECORD = "record.json";
const TIME_MAX_MS = Date.UTC(3000, 0);

export function folderOf({ workspaceId, name }: NamespaceName): string {
  return hash("sha256", `${workspaceId}/${name}`);
}

export function recordText(
  owner: NamespaceName,
  { id, label, createdAtMs }: Omit<SnapshotRecord, "sizeBytes">,
): string {
  return `${JSON.stringify({ id, label, createdAtMs, workspaceId: owner.workspaceId, namespace: owner.name })}\n`;
}

/** A tarball whose record is lost or damaged is still a snapshot, without a label. */
export function parseRecord(
  id: string,
  text: string | undefined,
  tarball: { bytes: number; modifiedMs: number },
): SnapshotRecord {
  const saved = fieldsIn(text);
  const label = typeof saved.label === "string" ? saved.label : undefined;
  const isTime = Number.isInteger(saved.createdAtMs) && Math.abs(saved.createdAtMs as number) < TIME_MAX_MS;
  const createdAtMs = isTime ? (saved.createdAtMs as number) : tarball.modifiedMs;
  return { id, label, createdAtMs, sizeBytes: tarball.bytes };
}

export function ownerIn(text: string | undefined): NamespaceName | undefined {
  const { workspaceId, namespace: name } = fieldsIn(text);
  return typeof workspaceId === "string" && typeof name === "string" ? { workspaceId, name } : undefined;
}

function fieldsIn(text = ""): Record<string, unknown> {
  try {
    return { ...(JSON.parse(text) as object) };
  } catch {
    return {};
  }
}
