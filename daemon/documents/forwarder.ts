import type { DescService } from "@bufbuild/protobuf";
import {
  createClient,
  type CallOptions,
  type HandlerContext,
  type ServiceImpl,
  type Transport,
} from "@connectrpc/connect";
import { refusal } from "../../proto/wire/errors.js";
import { reclaim } from "../../proto/wire/reclaim.js";
import { onBehalfOf } from "../../proto/wire/request-id.js";
import { CALLER_HEADER, FORWARDED } from "./protocol.js";
import { authorizeDocuments } from "./rules.js";
import type { ServerProcess } from "./server-process.js";

/** Calls under way. A tenant is a workspace, or with a locked key its space. */
const CALLS_MAX = { tenant: 64, all: 1024 };

export type ForwardedHandlers = { [Name in keyof typeof FORWARDED]: ServiceImpl<(typeof FORWARDED)[Name]> };
type Method = (input: unknown, options: CallOptions) => unknown;

/** Handlers that decide who may call, and leave the work to the document server. */
export function forwardedServices(server: ServerProcess, transport: Transport): ForwardedHandlers {
  const counts = new Map<string, number>();
  let total = 0;

  async function admit(context: HandlerContext): Promise<CallOptions> {
    const caller = authorizeDocuments(context);
    const tenant = `${caller.workspaceId}/${caller.lock ?? ""}`;
    if ((counts.get(tenant) ?? 0) >= CALLS_MAX.tenant || total >= CALLS_MAX.all)
      throw refusal(
        "too_many_requests",
        `${CALLS_MAX.tenant} document calls of a tenant may run at once, and ${CALLS_MAX.all} in all`,
      );
    const count = (change: number): void => {
      total += change;
      if (counts.set(tenant, (counts.get(tenant) ?? 0) + change).get(tenant) === 0) counts.delete(tenant);
    };
    context.signal.throwIfAborted();
    count(1);
    context.signal.addEventListener("abort", () => count(-1));
    await server.started();
    const { signal, headers } = onBehalfOf(context);
    return { signal, headers: { ...headers, [CALLER_HEADER]: encodeURIComponent(JSON.stringify(caller)) } };
  }

  const handlersOf = (service: DescService): object => {
    const client = createClient(service, transport) as unknown as Record<string, Method>;
    const handlers = service.methods.map(({ localName, methodKind }) => {
      const call = async (input: unknown, context: HandlerContext): Promise<unknown> =>
        client[localName]!(
          methodKind === "client_streaming" ? reclaiming(input) : input,
          await admit(context),
        );
      async function* stream(input: unknown, context: HandlerContext): AsyncGenerator<unknown> {
        yield* reclaiming(await call(input, context));
      }
      return [localName, methodKind === "server_streaming" ? stream : call] as const;
    });
    return Object.fromEntries(handlers);
  };
  const services = Object.entries(FORWARDED).map(([name, service]) => [name, handlersOf(service)]);
  return Object.fromEntries(services) as ForwardedHandlers;
}

async function* reclaiming(messages: unknown): AsyncGenerator<unknown> {
  for await (const message of messages as AsyncIterable<{ data?: Uint8Array }>) {
    reclaim(message.data?.length ?? 0);
    yield message;
  }
}
