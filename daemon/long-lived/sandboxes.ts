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
import type { SandboxRecord } from "./sandbox-store.js";

/** Paused ones count. */
export const SANDBOXES_MAX = { workspace: 2000, namespace: 16 };
/** This share of the host's places is kept for workspaces that run no sandbox yet. */
const RESERVE = 1 / 8;

export interface Parts extends Pick<Grounds, "store" | "events" | "secrets" | "log"> {
  sessions: SessionKeeper;
  residences: Residences;
  history: Client<typeof HistoryService>;
  concurrency: number;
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

  /** Call before the first call is served. Whatever ran under an earlier daemon has ended. */
  async recover(): Promise<void> {
    const records = (await this.parts.store.list()).sort((a, b) => a.createdAtMs - b.createdAtMs);
    for (const record of records) this.all.set(record.id, new LongLived(record, this.grounds));
    await Promise.all([...this.all.values()].map((sandbox) => sandbox.recover()));
  }

  async claim(record: SandboxRecord, webhook?: WebhookRecord): Promise<LongLived> {
    const { workspaceId, namespace, claimant } = record;
    for (const [level, scope] of [
      ["workspace", { workspaceId }],
      ["namespace", { workspaceId, namespace }],
    ] as const) {
      if (this.list(scope).length >= SANDBOXES_MAX[level])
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

  find(id: string): LongLived | undefined {
    return this.all.get(id);
  }

  /** Newest first. */
  list({ workspaceId, namespace }: Scope): LongLived[] {
    const isIn = ({ record }: LongLived): boolean =>
      record.workspaceId === workspaceId && (!namespace || record.namespace === namespace);
    return [...this.all.values()].filter(isIn).reverse();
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
    await residences.deleteOwnFiles({ workspaceId, sandboxId: id });
    // Another sandbox may have named it since.
    const isShared = this.list({ workspaceId, namespace }).some(({ record }) => record.id !== id);
    if (ownsNamespace && !isShared)
      await history.deleteNamespace({ namespace: { workspaceId, name: namespace }, actor }).catch(unlessGone);
  }
}

export function unlessGone(error: unknown): void {
  if (!(error instanceof ConnectError && error.code === Code.NotFound)) throw error;
}
