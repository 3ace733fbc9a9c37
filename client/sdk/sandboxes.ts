import type { Connection } from "./connection.js";
import { segment } from "./paths.js";
import type { CallOptions, Page, PageOptions, SandboxInfo } from "./types.js";

const ROUTE = "/api/v1/sandboxes";

/** The long-lived sandboxes that a key may use. */
export class Sandboxes {
  constructor(private readonly connection: Connection) {}

  /** Newest first. */
  async list({ limit, cursor, signal }: PageOptions = {}): Promise<Page<"sandboxes", SandboxInfo>> {
    type Answer = { data: { sandboxes: SandboxInfo[]; has_more: boolean } };
    const offset = Number(cursor ?? 0);
    const { sandboxes, has_more } = (
      await this.connection.json<Answer>(ROUTE, "data", { query: { limit, offset }, signal })
    ).data;
    return { sandboxes, next_cursor: has_more ? `${offset + sandboxes.length}` : null };
  }

  pause(id: string, options?: CallOptions): Promise<void> {
    return this.send("POST", `${segment(id)}/pause`, options);
  }

  resume(id: string, options?: CallOptions): Promise<void> {
    return this.send("POST", `${segment(id)}/resume`, options);
  }

  delete(id: string, options?: CallOptions): Promise<void> {
    return this.send("DELETE", segment(id), options);
  }

  private async send(method: string, route: string, { signal }: CallOptions = {}): Promise<void> {
    await this.connection.json<{ data: object }>(`${ROUTE}/${route}`, "data", { method, signal });
  }
}
