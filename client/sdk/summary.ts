import type { Checkpoint, WebhookEvent } from "./types.js";

export function formatBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), 4);
  return power === 0 ? `${bytes}B` : `${(bytes / 1024 ** power).toFixed(1)}${"KMGT"[power - 1]}B`;
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString("en-US")} ${noun}${count === 1 ? "" : "s"}`;
}

/** What an event is about, and a short remark on it. Both can hold a tenant's text. */
export function summaryOf({ type, data }: WebhookEvent): {
  subject: string;
  remark: string;
  isFailure: boolean;
} {
  const field = (name: string): string =>
    [data[name]]
      .flat()
      .filter((word) => typeof word === "string")
      .join(" ");
  const subject = [
    "command",
    "path",
    "snapshot_id",
    "checkpoint_id",
    "key_id",
    "namespace",
    "workspace_id",
    "message",
    "process_id",
    "filename",
    "connection_id",
    "batch_id",
    "sandbox_id",
  ];
  const remarks = [
    type === "file.written" && `(${formatBytes(Number(data.size_bytes))})`,
    typeof data.exit_code === "number" && `exit=${data.exit_code}`,
    data.timed_out === true && "timed out",
    data.dry_run === true && "dry run",
    typeof data.files_restored === "number" && counted(data.files_restored, "file"),
    field("label") ||
      field("name") ||
      field("event_type") ||
      field("signal") ||
      field("variant_type") ||
      field("error_code"),
    type.startsWith("sandbox.") && field("reason"),
  ];
  return {
    subject: type === "agent.event" ? JSON.stringify(data.payload) : (subject.map(field).find(Boolean) ?? ""),
    remark: remarks.filter(Boolean).join(" "),
    isFailure: type.endsWith(".failed") || (typeof data.exit_code === "number" && data.exit_code !== 0),
  };
}

/** What followed a checkpoint, or what it was kept as. */
export function describeCheckpoint({ command, replaced_by, label }: Checkpoint): string {
  return command ?? (replaced_by ? `restore of ${replaced_by}` : `saved${label ? ` as ${label}` : ""}`);
}
