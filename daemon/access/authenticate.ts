import type { DescMethod } from "@bufbuild/protobuf";
import {
  createContextKey,
  type ConnectRouter,
  type HandlerContext,
  type Interceptor,
} from "@connectrpc/connect";
import type { UniversalServerRequest } from "@connectrpc/connect/protocol";
import { isRefusal, reasonOf, refusal } from "../../proto/wire/errors.js";
import type { Actor } from "../../proto/wire/events.js";
import { KiB } from "../../proto/wire/limits.js";
import type { Logger } from "../../proto/wire/log.js";
import { adoptRequestId, REQUEST_ID_HEADER } from "../../proto/wire/request-id.js";
import { CARRIER, type Carrier } from "../../proto/wire/carrier.js";
import type { KeyRecord, KeyStore } from "../keys/key-store.js";
import { hashSecret } from "../state/hash-secret.js";
import type { SecretBox } from "../state/secret-box.js";
import { EXPIRED, type LiveCall, type LiveCalls } from "./live-calls.js";
import { narrowed, openPass, type Pass } from "./passes.js";
import { clientOf, type Throttle } from "./throttle.js";

export const CALLER = createContextKey<KeyRecord | undefined>(undefined);
/** A unary body of a stated length up to this is read before the key is looked at. */
const SMALL_BODY_BYTES = 64 * KiB;

interface Presented {
  /** Empty if there is no key. */
  hash: string;
  pass?: Pass;
}

/** The key with which the call was made. */
export function callerOf(context: HandlerContext): KeyRecord {
  const caller = context.values.get(CALLER);
  if (!caller) throw new Error(`${context.service.typeName} needs a caller, but was declared open`);
  return caller;
}

export function actorOf(context: HandlerContext): Actor {
  const { id, name } = callerOf(context);
  return { keyId: id, keyName: name };
}

/** Requires an active key of every call, but for those to the `open` methods, and for as long as the call lasts. */
export class Authenticator {
  constructor(
    private readonly store: KeyStore,
    private readonly secrets: SecretBox,
    private readonly calls: LiveCalls,
    private readonly throttle: Throttle,
    private readonly open: DescMethod[],
    private readonly log: Logger,
  ) {}

  readonly interceptor: Interceptor = (next) => async (request) => {
    if (this.open.includes(request.method)) return next(request);
    const { header, contextValues, signal } = request;
    const [presented, carrier] = [this.presentedIn(header), contextValues.get(CARRIER)];
    const call = this.calls.begin(presented.hash, signal, carrier);
    const key = await this.identify(presented, header, carrier);
    // One space's tokens do not use up their key's calls.
    this.throttle.countCall(key.pass ? `${key.id}/${key.pass.space}` : key.id);
    if (key.expiresAtMs !== undefined) call.expireAt(key.expiresAtMs);
    if (call.refusal) throw call.refusal;
    contextValues.set(CALLER, key);
    try {
      const response = await next({ ...request, signal: call.signal });
      return response.stream ? { ...response, message: whileAllowed(response.message, call) } : response;
    } catch (error) {
      throw call.refusal ?? error;
    }
  };

  /** Connect reads a unary body before it runs any interceptor. This spares it a stranger's large one. */
  guardBodies({ handlers }: ConnectRouter): void {
    for (const [index, handler] of handlers.entries()) {
      if (handler.method.methodKind !== "unary" || this.open.includes(handler.method)) continue;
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
    { header, body, contextValues }: UniversalServerRequest,
  ): AsyncGenerator<Uint8Array> {
    try {
      await this.identify(this.presentedIn(header), header, contextValues!.get(CARRIER));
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

  private async identify({ hash, pass }: Presented, header: Headers, carrier: Carrier): Promise<KeyRecord> {
    const stored = hash === "" ? undefined : await this.store.findKey(hash);
    const key = stored && pass ? narrowed(stored, pass) : stored;
    if (key && Date.now() < (key.expiresAtMs ?? Infinity)) return key;
    this.throttle.countFailure(clientOf(carrier, header), hash);
    if (hash === "") throw refusal("unauthenticated", "missing API key: send `Authorization: Bearer <key>`");
    throw refusal("unauthenticated", key ? EXPIRED : "invalid, expired or revoked API key");
  }

  /** The other two schemes are Roset's. */
  private presentedIn(header: Headers): Presented {
    const secret = /^(?:Bearer|ApiKey|PortalToken) +(\S+)$/i.exec(header.get("authorization") ?? "")?.[1];
    const pass = secret ? openPass(this.secrets, secret) : undefined;
    return { hash: pass?.keyHash ?? (secret ? hashSecret(secret) : ""), pass };
  }
}

/** Drains the handler after the call's end, so that it is over only when its command is. */
async function* whileAllowed<T>(messages: AsyncIterable<T>, call: LiveCall): AsyncGenerator<T> {
  try {
    for await (const message of messages) if (!call.refusal) yield message;
  } catch (error) {
    throw call.refusal ?? error;
  }
  if (call.refusal) throw call.refusal;
}
