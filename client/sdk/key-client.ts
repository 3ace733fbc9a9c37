import { cleanKey, Connection, type ClientOptions } from "./connection.js";
import { filterQuery, follow } from "./events.js";
import { segment } from "./paths.js";
import type {
  CallOptions,
  EventFilter,
  FollowOptions,
  Identity,
  Page,
  PageOptions,
  WebhookEvent,
} from "./types.js";

/** What any key can do. */
export abstract class KeyClient {
  protected readonly connection: Connection;
  /** The namespace whose events are read when none is asked for. */
  protected abstract readonly ownNamespace: string | undefined;
  protected knownWorkspaceId?: string;

  constructor(apiKey: string, headers: Record<string, string>, options: ClientOptions) {
    this.connection = new Connection({ authorization: `Bearer ${cleanKey(apiKey)}`, ...headers }, options);
  }

  get baseUrl(): string {
    return this.connection.baseUrl;
  }

  /** Describes the key. */
  me({ signal }: CallOptions = {}): Promise<Identity> {
    return this.connection.json<Identity>("/v1/me", "workspace_id", { signal });
  }

  /** A page of the event log, newest first. `namespace: null` asks for all that the key may see. */
  async listEvents(options: EventFilter & PageOptions = {}): Promise<Page<"events", WebhookEvent>> {
    const { limit, cursor, signal } = options;
    const query = { ...filterQuery(this.scoped(options)), limit, cursor, from: "newest" };
    const route = await this.inWorkspace("/events", signal);
    return this.connection.json<Page<"events", WebhookEvent>>(route, "events", { query, signal });
  }

  /**
   * Events as they come, oldest first, from the first `next()` on unless `since` or `after` says otherwise. It resumes
   * by itself after any outage, with no gap and no repeat.
   */
  async *events(options: FollowOptions = {}): AsyncGenerator<WebhookEvent, void> {
    yield* follow(
      this.connection,
      await this.inWorkspace("/events/stream", options.signal),
      this.scoped(options),
    );
  }

  /** There is nothing to close. This is for code that was written for Trove's clients. */
  close(): void {}

  protected async inWorkspace(route: string, signal?: AbortSignal): Promise<string> {
    this.knownWorkspaceId ??= (await this.me({ signal })).workspace_id;
    return `/v1/workspaces/${segment(this.knownWorkspaceId)}${route}`;
  }

  private scoped<Filter extends EventFilter>(filter: Filter): Filter {
    return filter.namespace === undefined ? { ...filter, namespace: this.ownNamespace } : filter;
  }
}
