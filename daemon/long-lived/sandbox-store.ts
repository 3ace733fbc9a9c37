import type { Actor, Report } from "../../proto/wire/events.js";
import type { Scope } from "../events/event-store.js";
import type { NetworkPolicy } from "../network/policy.js";
import type { WebhookRecord } from "../webhooks/webhook-store.js";
import type { Alias } from "./agent/protocol.js";

export interface ContextRecord {
  id: string;
  alias?: Alias;
  pid: number;
  cwd: string;
  createdAtMs: number;
  exit?: { code: number; state: "stopped" | "killed" | "crashed" };
}

export interface SandboxRecord {
  id: string;
  workspaceId: string;
  namespace: string;
  ownsNamespace: boolean;
  template: string;
  claimant: Actor;
  network: NetworkPolicy;
  memoryBytes: number;
  /** The JSON of its variables, if it has any. */
  sealedEnv?: string;
  watchDir?: string;
  /** 0 is never. */
  ttlMs: number;
  hardTtlMs: number;
  autoResume: boolean;
  createdAtMs: number;

  status: "starting" | "running" | "paused" | "terminating";
  /** 0 until it has first run. */
  generation: number;
  /** Absent while it has processes, frozen or not. */
  endedBy?: string;
  expiresAtMs?: number;
  hardExpiresAtMs?: number;
  updatedAtMs: number;
  /** Oldest first. */
  contexts: ContextRecord[];
}

/** The long-lived sandboxes. A change is durable when it resolves, with its `report` in the event log. */
export interface SandboxStore {
  /** In no order. */
  list(scope?: Scope): Promise<SandboxRecord[]>;
  add(sandbox: SandboxRecord, webhook?: WebhookRecord): Promise<void>;
  save(sandbox: SandboxRecord, report: Report): Promise<void>;
  /** Its webhook stays until that has delivered the last events. */
  remove(id: string, report: Report): Promise<void>;
  /** Removes such webhooks once they have nothing pending. Returns whether more may be due. */
  sweep(): Promise<boolean>;
}

export function isIn(record: SandboxRecord, { workspaceId, namespace }: Scope): boolean {
  return record.workspaceId === workspaceId && (!namespace || record.namespace === namespace);
}
