import { randomUUID } from "node:crypto";
import type { HandlerContext } from "@connectrpc/connect";

export const REQUEST_ID_HEADER = "x-request-id";
/** In which the gateway tells the daemon the address that a request came from. */
export const CLIENT_HEADER = "troved-client";

/** The caller's id when it is plain enough to log and is not one of our secrets; otherwise a new one. */
export function adoptRequestId(offered: string | null | undefined): string {
  if (offered && /^[\w.:-]{1,128}$/.test(offered) && !/trove-|rsk_|ptk_|whsec_/.test(offered)) return offered;
  return `req-${randomUUID()}`;
}

/** What a call to another role is made with. */
export interface LinkOptions {
  signal: AbortSignal;
  headers: Record<string, string>;
}

/** Options for a call made on behalf of the one being handled: it shares its id and ends with it. */
export function onBehalfOf(context: HandlerContext): LinkOptions {
  return {
    signal: context.signal,
    headers: { [REQUEST_ID_HEADER]: context.requestHeader.get(REQUEST_ID_HEADER) ?? "" },
  };
}
