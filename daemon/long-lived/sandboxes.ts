import { Code, ConnectError, type Client } from "@connectrpc/connect";
import type { HistoryService } from "../../proto/gen/troved/storage/v1/history_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import type { Actor } from "../../proto/wire/events.js";
import type { Scope } from "../events/event-store.js";
import type { SessionKeeper } from "../exec/session-keeper.js";
import type { WebhookRecord } from "../webhooks/webhook-store.js";
import type { Notice } from "./agent/protocol.js";
import { LongLived, type Grounds } from "./lifecycle.js";
import { Runtime, type Residences } from "./runtime.js";
import { isIn, type SandboxRecord } from "./sandbox-store.js";

/** Paused ones count. */
export const SANDBOXES_MAX = { workspace: 2000, namespace: 16 };
/** This share of the host's places is kept for workspaces that run no sandbox yet. */
const RESERVE = 1 / 8;

export interface Parts extends Pick<Grounds, "store" | "events" | "secrets" | "log"> {
  sessions: SessionKeeper;
  residences: Residences;
  history: Client<typeof HistoryService>;
  concurrency: number;
  isClustered: boolean;
}

/** All of the host's long-lived sandboxes. */
export class Sandboxes {
  private readonly all = new Map<string, LongLived>();
  /** The workspace of each that has processes, or is starting them. */
  private readonly places = new Map<string, string>();
  private readonly grounds: Grounds;

  constructor(private readonly parts: Parts) {
    this.grounds = {
      ...parts,
      start: (record, onNotice) => this.startRuntime(record, onNotice),
      deleteFiles: (record, actor) => this.deleteFiles(record, actor),
      forget: (id) => this.all.delete(id),
    };
  }

  /** Takes up those that it does not have yet. Whatever ran under an earlier daemon, or on another host, has ended. */
  async recover(records: SandboxRecord[]): Promise<void> {
    const found = records
      .filter(({ id }) => !this.all.has(id))
      .sort((a, b) => a.createdAtMs - b.createdAtMs)
      .map((record) => new LongLived(record, this.grounds));
    for (const sandbox of found) this.all.set(sandbox.record.id, sandbox);
    await Promise.all(found.map((sandbox) => sandbox.recover()));
  }

  /** For a namespace that is about to move to another host. */
  async release({ workspaceId, name: namespace }: { workspaceId: string; name: string }): Promise<void> {
    const sandboxes = this.list({ workspaceId, namespace });
    await Promise.allSettled(sandboxes.map((sandbox) => sandbox.stop()));
    await this.abandon((record) => isIn(record, { workspaceId, namespace }));
  }

  async abandon(isLost: (record: SandboxRecord) => boolean): Promise<void> {
    const lost = [...this.all.values()].filter(({ record }) => isLost(record));
    for (const { record } of lost) this.all.delete(record.id);
    await Promise.all(lost.map((sandbox) => sandbox.abandon()));
  }

  /** While the host has no lease, another may be running the same sandbox. */
  hold(isHeld: boolean): void {
    for (const sandbox of this.all.values()) void sandbox.hold(isHeld);
  }

  async claim(record: SandboxRecord, webhook?: WebhookRecord): Promise<LongLived> {
    const { workspaceId, namespace, claimant } = record;
    const stored = this.parts.isClustered ? await this.recordsIn({ workspaceId }) : [];
    for (const [level, scope] of [
      ["workspace", { workspaceId }],
      ["namespace", { workspaceId, namespace }],
    ] as const) {
      const count = Math.max(this.list(scope).length, stored.filter((one) => isIn(one, scope)).length);
      if (count >= SANDBOXES_MAX[level])
        throw refusal(
          "too_many_requests",
          `a ${level} may have ${SANDBOXES_MAX[level]} sandboxes; delete one first`,
        );
    }
    this.requirePlace(workspaceId);
    const sandbox = new LongLived(record, this.grounds);
    this.all.set(record.id, sandbox);
    try {
      await sandbox.start(claimant, webhook);
      return sandbox;
    } catch (error) {
      // If this fails too, it is tried again in the background.
      await sandbox.remove().catch(() => {});
      throw error;
    }
  }

  /** Of those that have processes. */
  get count(): number {
    return this.places.size;
  }

  find(id: string): LongLived | undefined {
    return this.all.get(id);
  }

  /** This host's, newest first. */
  list(scope: Scope): LongLived[] {
    return [...this.all.values()].filter(({ record }) => isIn(record, scope)).reverse();
  }

  /** Every host's, newest first. */
  async recordsIn(scope: Scope): Promise<SandboxRecord[]> {
    if (!this.parts.isClustered) return this.list(scope).map(({ record }) => record);
    return (await this.parts.store.list(scope)).sort((a, b) => b.createdAtMs - a.createdAtMs);
  }

  /** For a namespace that is about to be deleted. Returns whether it may have gone with one of them. */
  async removeAllIn(scope: Required<Scope>, actor: Actor): Promise<boolean> {
    const sandboxes = this.list(scope);
    await Promise.all(sandboxes.map((sandbox) => sandbox.remove(actor).catch(unlessGone)));
    return sandboxes.some(({ record }) => record.ownsNamespace);
  }

  async stop(): Promise<void> {
    await Promise.allSettled([...this.all.values()].map((sandbox) => sandbox.stop()));
  }

  private requirePlace(workspaceId: string): void {
    const { concurrency } = this.parts;
    const reserved = [...this.places.values()].includes(workspaceId) ? Math.floor(concurrency * RESERVE) : 0;
    if (this.places.size < concurrency - reserved) return;
    throw refusal(
      "too_many_requests",
      `the server is at its limit of ${concurrency} sandboxes with processes, of which one workspace gets seven eighths`,
    );
  }

  private async startRuntime(record: SandboxRecord, onNotice: (notice: Notice) => void): Promise<Runtime> {
    const { sessions, residences } = this.parts;
    this.requirePlace(record.workspaceId);
    this.places.set(record.id, record.workspaceId);
    const leave = (): unknown => this.places.delete(record.id);
    try {
      const runtime = await Runtime.start(sessions.current(), residences, record, onNotice);
      runtime.signal.addEventListener("abort", leave);
      return runtime;
    } catch (error) {
      leave();
      throw error;
    }
  }

  private async deleteFiles(
    { id, workspaceId, namespace, ownsNamespace }: SandboxRecord,
    actor?: Actor,
  ): Promise<void> {
    const { residences, history } = this.parts;
    await residences.deleteOwnFiles({ workspaceId, namespace, sandboxId: id });
    // Another sandbox may have named it since.
    const isShared = this.list({ workspaceId, namespace }).some(({ record }) => record.id !== id);
    if (ownsNamespace && !isShared)
      await history.deleteNamespace({ namespace: { workspaceId, name: namespace }, actor }).catch(unlessGone);
  }
}

export function unlessGone(error: unknown): void {
  if (!(error instanceof ConnectError && error.code === Code.NotFound)) throw error;
}
