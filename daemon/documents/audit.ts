import { ConnectError, type Client, type Interceptor } from "@connectrpc/connect";
import type { AuditService } from "../../proto/gen/troved/documents/v1/documents_pb.js";
import { DocumentAccessService } from "../../proto/gen/troved/v1/document_access_pb.js";
import { reasonOf } from "../../proto/wire/errors.js";
import type { Logger } from "../../proto/wire/log.js";
import { rosetStatusOf, ROUTE_HEADER } from "../../proto/wire/roset.js";
import { CALLER } from "../access/authenticate.js";
import type { KeyRecord } from "../keys/key-store.js";
import { FORWARDED, type CallRecord } from "./protocol.js";
import type { ServerProcess } from "./server-process.js";

const AUDITED = new Set<unknown>([...Object.values(FORWARDED), DocumentAccessService]);
const DELAY_MS = 250;
/** Past this many, the document server is down, and the oldest are dropped. */
const WAITING_MAX = 5000;

export function authTypeOf({ pass }: KeyRecord): string {
  return pass ? (pass.kind === "portal" ? "portal_token" : "signed_url") : "api_key";
}

/** Records each call about documents that has a valid key, a moment after it has ended. */
export class Audit {
  private waiting: string[] = [];
  private timer?: NodeJS.Timeout;
  private sent: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly server: ServerProcess,
    private readonly store: Client<typeof AuditService>,
    private readonly log: Logger,
  ) {}

  /** Runs inside the one that checks keys. */
  readonly interceptor: Interceptor = (next) => (request) => {
    const { service, method, header, contextValues } = request;
    const key = contextValues.get(CALLER);
    if (!key || !(AUDITED.has(service) || header.has(ROUTE_HEADER))) return next(request);
    const rpc = `${service.typeName}/${method.name}`;
    const route = /^(2\d\d) ([A-Z]{1,8}) (\S{1,512})/.exec(header.get(ROUTE_HEADER) ?? "");
    const [, success = 200, verb = "RPC", path = `/${rpc}`] = route ?? [];
    const startMs = Date.now();
    const record = (error?: ConnectError): void =>
      this.add({
        ...{ workspace_id: key.workspaceId, method: verb, path, rpc },
        status: error ? rosetStatusOf(error.code, reasonOf(error)) : Number(success),
        ...{ auth_type: authTypeOf(key), key_id: key.id, key_name: key.name },
        ...{ duration_ms: Math.max(0, Date.now() - startMs), created_at: startMs },
      });
    async function* recorded<T>(messages: AsyncIterable<T>): AsyncGenerator<T> {
      let failure: ConnectError | undefined;
      try {
        yield* messages;
      } catch (error) {
        failure = ConnectError.from(error);
        throw error;
      } finally {
        record(failure);
      }
    }
    const ready = method === FORWARDED.analytics.method.listApiLogs ? this.flush() : Promise.resolve();
    return ready
      .then(() => next(request))
      .then(
        (response) =>
          response.stream ? { ...response, message: recorded(response.message) } : (record(), response),
        (error: unknown) => {
          record(ConnectError.from(error));
          throw error;
        },
      );
  };

  /** When each of a workspace's keys last made such a call. */
  async usesIn(workspaceId: string): Promise<Record<string, bigint>> {
    await Promise.all([this.server.started(), this.flush()]);
    return (await this.store.listKeyUses({ workspaceId })).usedAtMs;
  }

  /** Never rejects. */
  flush(): Promise<unknown> {
    clearTimeout(this.timer);
    this.timer = undefined;
    return (this.sent = this.sent.then(async () => {
      const calls = this.waiting.splice(0);
      if (calls.length === 0) return;
      try {
        await this.server.started();
        await this.store.recordCalls({ calls });
      } catch (err) {
        this.log.warn({ err }, "the audit log is behind");
        this.waiting = [...calls, ...this.waiting].slice(-WAITING_MAX);
      }
    }));
  }

  private add(call: CallRecord): void {
    if (this.waiting.push(JSON.stringify(call)) > WAITING_MAX) this.waiting.shift();
    this.timer ??= setTimeout(() => void this.flush(), DELAY_MS).unref();
  }
}
