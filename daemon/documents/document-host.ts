import { readdir, rm } from "node:fs/promises";
import { join } from "node:path";
import type { Client } from "@connectrpc/connect";
import type { OwnerService } from "../../proto/gen/troved/documents/v1/documents_pb.js";
import type { DocumentHost } from "../cluster/tenures.js";
import { INDEXES } from "./protocol.js";
import type { ServerProcess } from "./server-process.js";

/** In a cluster: the workspaces whose documents this host serves. To be sure that one is let go, the server is ended. */
export class OwnedDocuments implements DocumentHost {
  readonly fences = new Map<string, number>();

  constructor(
    private readonly server: ServerProcess,
    private readonly owner: Client<typeof OwnerService>,
  ) {}

  async adopt(workspaceId: string, fence: number): Promise<void> {
    this.fences.set(workspaceId, fence);
    await this.server.started();
    await this.owner.adopt({ workspaceId, fence: BigInt(fence) });
  }

  async release(workspaceId?: string): Promise<void> {
    const fence = workspaceId && this.fences.get(workspaceId);
    if (workspaceId === undefined) this.fences.clear();
    else this.fences.delete(workspaceId);
    await this.server.end();
    if (this.fences.size > 0) this.server.resume();
    if (fence) await rm(join(INDEXES, `${fence}`), { recursive: true, force: true });
  }

  async keepOnly(fences: number[]): Promise<void> {
    const kept = new Set(fences.map(String));
    for (const name of await readdir(INDEXES).catch(() => []))
      if (!kept.has(name)) await rm(join(INDEXES, name), { recursive: true, force: true });
  }
}
