import type { DescService } from "@bufbuild/protobuf";
import {
  createContextKey,
  type ConnectRouter,
  type HandlerContext,
  type Interceptor,
} from "@connectrpc/connect";
import type { UniversalServerRequest } from "@connectrpc/connect/protocol";
import { isRefusal, reasonOf, refusal } from "../../proto/wire/errors.js";
import { KiB } from "../../proto/wire/limits.js";
import type { Logger } from "../../proto/wire/log.js";
import { adoptRequestId, REQUEST_ID_HEADER } from "../../proto/wire/request-id.js";
import type { KeyRecord, KeyStore } from "../keys/key-store.js";
import { hashSecret } from "../keys/mint.js";

const CALLER = createContextKey<KeyRecord | undefined>(undefined);
/** A unary body of a stated length up to this is read before the key is looked at. */
const SMALL_BODY_BYTES = 64 * KiB;

/** The key with which the call was made. */
export function callerOf(context: HandlerContext): KeyRecord {
  const caller = context.values.get(CALLER);
  if (!caller) throw new Error(`${context.service.typeName} needs a caller, but was declared open`);
  return caller;
}

/** Requires an active key of every call, but for those to the `open` services. */
export class Authenticator {
  constructor(
    private readonly store: KeyStore,
    private readonly open: DescService[],
    private readonly log: Logger,
  ) {}

  readonly interceptor: Interceptor = (next) => async (request) => {
    if (!this.open.includes(request.service)) {
      request.contextValues.set(CALLER, await this.identify(request.header));
    }
    return next(request);
  };

  /** Connect reads a unary body before it runs any interceptor. This spares it a stranger's large one. */
  guardBodies({ handlers }: ConnectRouter): void {
    for (const [index, handler] of handlers.entries()) {
      if (handler.method.methodKind !== "unary" || this.open.includes(handler.service)) continue;
      const rpc = `${handler.service.typeName}/${handler.method.name}`;
      const guarded: (request: UniversalServerRequest) => ReturnType<typeof handler> = (request) => {
        const isSmall = Number(request.header.get("content-length") ?? Infinity) <= SMALL_BODY_BYTES;
        return handler(isSmall ? request : { ...request, body: this.bodyIfKnown(rpc, request) });
      };
      handlers[index] = Object.assign(guarded, handler);
    }
  }

  private async *bodyIfKnown(
    rpc: string,
    { header, body }: UniversalServerRequest,
  ): AsyncGenerator<Uint8Array> {
    try {
      await this.identify(header);
    } catch (error) {
      if (!isRefusal(error)) throw error;
      // The call ends before the interceptor that would have logged it.
      const requestId = adoptRequestId(header.get(REQUEST_ID_HEADER));
      this.log.info({ request_id: requestId, rpc, outcome: reasonOf(error) }, "rpc");
      error.metadata.set(REQUEST_ID_HEADER, requestId);
      throw error;
    }
    yield* body as AsyncIterable<Uint8Array>;
  }

  private async identify(header: Headers): Promise<KeyRecord> {
    const secret = /^Bearer +(\S+)$/i.exec(header.get("authorization") ?? "")?.[1];
    if (!secret) throw refusal("unauthenticated", "missing API key: send `Authorization: Bearer <key>`");
    const key = await this.store.findKey(hashSecret(secret));
    if (!key) throw refusal("unauthenticated", "invalid or revoked API key");
    return key;
  }
}
