import { randomUUID } from "node:crypto";
import type { JsonObject } from "@bufbuild/protobuf";
import type { CallOptions, Client } from "@connectrpc/connect";
import type { EndCommandResponse, MountService, View } from "../../proto/gen/troved/storage/v1/mount_pb.js";
import type { Namespace } from "../../proto/gen/troved/storage/v1/namespace_pb.js";
import { isRefusal, refusal } from "../../proto/wire/errors.js";
import type { Actor } from "../../proto/wire/events.js";
import type { NetworkPolicy } from "../network/policy.js";
import type { Launcher } from "../sandbox/launcher.js";
import { tenancyKey, type Tenancy } from "../sandbox/protocol.js";
import type { Sandbox } from "../sandbox/sandbox.js";
import { WarmPool } from "../sandbox/warm-pool.js";
import { namesOwnWorkspaceEntry, type CheckedCommand } from "./check-command.js";

export type Mounts = Client<typeof MountService>;

/** The time is well under the five minutes for which the storage node keeps an unused view. */
export const WARM = { max: 16, maxPerKey: 4, idleMs: 30_000 };
/** One sandbox waits for whichever namespace has no view. An idle server keeps none. */
const SPARE = { ...WARM, max: 1, maxPerKey: 1 };
const SPARE_KEY = "spare";
/** How many new sandboxes a command may find out of date before it gives up. */
const MAX_COLD_STARTS = 4;
/** Lets a result reach its caller before one sandbox's end and the next one's start compete with it for a core. */
const TURNOVER_DELAY_MS = 2;

/** How much of a command its checkpoint records. */
export const RECORDED_CHARS = 1024;

/** As in OpenViewRequest. */
interface ViewKind {
  ownWorkspaceEntry?: boolean;
  dryRun?: boolean;
  existingOnly?: boolean;
}

interface BoundSandbox {
  sandbox: Sandbox;
  view: View;
  /** It was started ahead for this namespace, which has therefore run a command lately. */
  isFollowUp?: boolean;
}

/** A sandbox that is loaded with a command, which the storage node expects. */
export interface Lease {
  sandbox: Sandbox;
  /** Call once no process is left. Resolves when what the command wrote is durable, with its events. */
  end(completion?: JsonObject): Promise<EndCommandResponse>;
}

export function namespaceKey({ workspaceId, name }: Pick<Namespace, "workspaceId" | "name">): string {
  return `${workspaceId}/${name}`;
}

/** Where a command runs, and what its key lets it reach. */
export interface Grant {
  namespace: Namespace;
  network: NetworkPolicy;
  readOnly: boolean;
  actor: Actor;
}

export function tenancy({ namespace, network, readOnly }: Grant): Tenancy {
  return { namespace: namespaceKey(namespace), network, readOnly };
}

const poolKey = (grant: Grant): string => tenancyKey(tenancy(grant));

/** Hands out sandboxes on the storage node's mount, for as long as that mount and its launcher live. */
export class MountSession {
  private readonly pool = new WarmPool<BoundSandbox>(WARM, ({ sandbox }) => sandbox.discard());
  private readonly spare = new WarmPool<BoundSandbox>(SPARE, ({ sandbox }) => sandbox.discard());
  private closed = false;

  constructor(
    readonly id: string,
    private readonly mounts: Mounts,
    readonly launcher: Launcher,
  ) {}

  /** `call` must have no signal: a BeginCommand that was cut off would leave a command that nobody ends. */
  async lease(grant: Grant, command: CheckedCommand, call: CallOptions): Promise<Lease> {
    const kind = { ownWorkspaceEntry: namesOwnWorkspaceEntry(command), dryRun: command.dryRun };
    const isUsual = !kind.ownWorkspaceEntry && !kind.dryRun;
    const warm = isUsual
      ? ((await this.pool.take(poolKey(grant))) ?? (await this.claimSpare(grant, call)))
      : undefined;
    let lease = warm && (await this.begin(grant, warm, command, call));
    for (let attempt = 1; !lease && attempt <= MAX_COLD_STARTS; attempt++) {
      const cold = await this.start(grant, kind, call).catch((error: unknown) => {
        // A view that went out of date just now may be gone before bubblewrap has bound it.
        if (isRefusal(error) || attempt === MAX_COLD_STARTS) throw error;
      });
      if (cold) lease = await this.begin(grant, cold, command, call);
    }
    if (!lease) throw refusal("unavailable", "the namespace kept changing while its sandbox started");
    return lease;
  }

  /** A sandbox that runs the document parser as the namespace's user, with no workspace and no network. */
  async startParser(namespace: Pick<Namespace, "workspaceId" | "name">): Promise<Sandbox> {
    const { uid, gid } = (await this.mounts.openView({ namespace, readOnly: true, existingOnly: true }))
      .view!;
    const tenant = { namespace: namespaceKey(namespace), network: "none", readOnly: true } as const;
    return this.launcher.start({ uid, gid, bindAlias: false, isParser: true, ...tenant });
  }

  close(): void {
    this.closed = true;
    this.pool.clearAll();
    this.spare.clearAll();
  }

  private async start(grant: Grant, kind: ViewKind, call?: CallOptions): Promise<BoundSandbox> {
    const { namespace, readOnly } = grant;
    const { view } = await this.mounts.openView({ namespace, readOnly, ...kind }, call);
    return this.bind(view, tenancy(grant));
  }

  private async bind(view: View | undefined, tenant: Tenancy): Promise<BoundSandbox> {
    if (!view) throw new Error("the storage node's answer holds no view");
    const { directory, uid, gid, bindAlias } = view;
    return { view, sandbox: await this.launcher.start({ directory, uid, gid, bindAlias, ...tenant }) };
  }

  private async claimSpare(grant: Grant, call: CallOptions): Promise<BoundSandbox | undefined> {
    const { namespace, network, readOnly } = grant;
    const spare = network === "public" && !readOnly ? await this.spare.take(SPARE_KEY) : undefined;
    if (!spare) return undefined;
    const spareDirectory = spare.view.directory;
    try {
      const { view } = await this.mounts.openView({ namespace, spareDirectory }, call);
      if (view?.directory === spareDirectory) {
        if (await spare.sandbox.assign(namespaceKey(namespace))) return spare;
      } else if (!this.closed && this.spare.add(SPARE_KEY, () => Promise.resolve(spare))) {
        return undefined;
      }
    } catch {
      // The cold start that follows meets the same failure, and reports it.
    }
    spare.sandbox.discard();
    return undefined;
  }

  /** Discards a sandbox that is dead or out of date. */
  private async begin(
    grant: Grant,
    { sandbox, view, isFollowUp }: BoundSandbox,
    command: CheckedCommand,
    call: CallOptions,
  ): Promise<Lease | undefined> {
    let commandId = "";
    try {
      const request = {
        sessionId: this.id,
        directory: view.directory,
        pidNamespace: BigInt(sandbox.pidNamespace),
        command: command.script.slice(0, RECORDED_CHARS),
        actor: grant.actor,
      };
      if (sandbox.isAlive) {
        const begun = this.mounts.beginCommand(request, call);
        sandbox.load(command);
        ({ commandId } = await begun);
      }
    } finally {
      if (commandId === "") sandbox.discard();
    }
    if (commandId === "") return void this.pool.clear(poolKey(grant));
    const turnOver = (): void => {
      sandbox.discard();
      if (!command.dryRun) this.warm(grant, isFollowUp ? undefined : sandbox.gone);
    };
    const end = (completion?: JsonObject): Promise<EndCommandResponse> =>
      this.mounts
        .endCommand({ commandId, completion: JSON.stringify(completion) }, call)
        .finally(() => setTimeout(turnOver, TURNOVER_DELAY_MS));
    return { sandbox, end };
  }

  /**
   * One for each command that ends, so a namespace has as many as it has lately needed at once. A new cell costs
   * several sandboxes, so after what may be a namespace's only command, the next waits until `cellIsFree`.
   */
  private warm(grant: Grant, cellIsFree?: Promise<unknown>): void {
    if (this.closed) return;
    this.pool.add(poolKey(grant), async () => {
      await cellIsFree;
      return { ...(await this.start(grant, { existingOnly: true })), isFollowUp: true };
    });
    this.spare.add(SPARE_KEY, async () => {
      const { view } = await this.mounts.openSpareView({});
      return this.bind(view, { namespace: randomUUID(), network: "public", readOnly: false });
    });
  }
}
