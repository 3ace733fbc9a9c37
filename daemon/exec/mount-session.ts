import type { CallOptions, Client } from "@connectrpc/connect";
import type { EndCommandResponse, MountService, View } from "../../proto/gen/troved/storage/v1/mount_pb.js";
import type { Namespace } from "../../proto/gen/troved/storage/v1/namespace_pb.js";
import { isRefusal, refusal } from "../../proto/wire/errors.js";
import type { Launcher } from "../sandbox/launcher.js";
import type { Sandbox } from "../sandbox/sandbox.js";
import { namesOwnWorkspaceEntry, type CheckedCommand } from "./check-command.js";
import { WarmPool } from "./warm-pool.js";

export type Mounts = Client<typeof MountService>;

/** How many new sandboxes a command may find out of date before it gives up. */
const MAX_COLD_STARTS = 4;
/** Lets a result reach its caller before the next sandbox's start competes with it for a core. */
const WARM_DELAY_MS = 2;

/** How much of a command its checkpoint records. */
const RECORDED_CHARS = 1024;

/** As in OpenViewRequest. */
interface ViewKind {
  ownWorkspaceEntry?: boolean;
  dryRun?: boolean;
  existingOnly?: boolean;
}

interface BoundSandbox {
  sandbox: Sandbox;
  view: View;
}

/** A sandbox whose command the storage node expects. */
export interface Lease {
  sandbox: Sandbox;
  /** Call once no process is left. Resolves when what the command wrote is durable. */
  end(): Promise<EndCommandResponse>;
}

export function namespaceKey({ workspaceId, name }: Namespace): string {
  return `${workspaceId}/${name}`;
}

/** Hands out sandboxes on the storage node's mount, for as long as that mount and its launcher live. */
export class MountSession {
  private readonly pool = new WarmPool<BoundSandbox>(({ sandbox }) => sandbox.discard());
  private closed = false;

  constructor(
    private readonly id: string,
    private readonly mounts: Mounts,
    private readonly launcher: Launcher,
  ) {}

  /** `call` must have no signal: a BeginCommand that was cut off would leave a command that nobody ends. */
  async lease(namespace: Namespace, command: CheckedCommand, call: CallOptions): Promise<Lease> {
    const kind = { ownWorkspaceEntry: namesOwnWorkspaceEntry(command), dryRun: command.dryRun };
    const isUsual = !kind.ownWorkspaceEntry && !kind.dryRun;
    const warm = isUsual ? await this.pool.take(namespaceKey(namespace)) : undefined;
    let lease = warm && (await this.begin(namespace, warm, command, call));
    for (let attempt = 1; !lease && attempt <= MAX_COLD_STARTS; attempt++) {
      const cold = await this.start(namespace, kind, call).catch((error: unknown) => {
        // A view that went out of date just now may be gone before bubblewrap has bound it.
        if (isRefusal(error) || attempt === MAX_COLD_STARTS) throw error;
      });
      if (cold) lease = await this.begin(namespace, cold, command, call);
    }
    if (!lease) throw refusal("unavailable", "the namespace kept changing while its sandbox started");
    return lease;
  }

  close(): void {
    this.closed = true;
    this.pool.clearAll();
  }

  private async start(namespace: Namespace, kind: ViewKind, call?: CallOptions): Promise<BoundSandbox> {
    const { view } = await this.mounts.openView({ namespace, ...kind }, call);
    if (!view) throw new Error("the storage node's answer holds no view");
    const { directory, uid, gid, bindAlias } = view;
    return { view, sandbox: await this.launcher.start({ directory, uid, gid, bindAlias }) };
  }

  /** Discards a sandbox that is dead or out of date. */
  private async begin(
    namespace: Namespace,
    { sandbox, view }: BoundSandbox,
    { script, dryRun }: CheckedCommand,
    call: CallOptions,
  ): Promise<Lease | undefined> {
    let commandId = "";
    try {
      const { pidNamespace, isAlive } = sandbox;
      const request = {
        sessionId: this.id,
        directory: view.directory,
        pidNamespace: BigInt(pidNamespace),
        command: script.slice(0, RECORDED_CHARS),
      };
      if (isAlive) ({ commandId } = await this.mounts.beginCommand(request, call));
    } finally {
      if (commandId === "") sandbox.discard();
    }
    if (commandId === "") return void this.pool.clear(namespaceKey(namespace));
    const end = async (): Promise<EndCommandResponse> => {
      const effect = await this.mounts.endCommand({ commandId }, call);
      if (!dryRun) setTimeout(() => this.warm(namespace), WARM_DELAY_MS);
      return effect;
    };
    return { sandbox, end };
  }

  /** One for each command that ends, so a namespace has as many as it has lately needed at once. */
  private warm(namespace: Namespace): void {
    if (!this.closed)
      this.pool.add(namespaceKey(namespace), () => this.start(namespace, { existingOnly: true }));
  }
}
