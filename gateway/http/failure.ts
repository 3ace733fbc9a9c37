import { ConnectError } from "@connectrpc/connect";
import { reasonOf, type Reason } from "../../proto/wire/errors.js";

/** The daemon's reasons, and those that exist only in HTTP. */
export type FailureReason =
  Reason | "malformed_json" | "method_not_allowed" | "range_not_satisfiable" | "headers_too_large";

/** Why a request was not served, before a dialect gives it a status and a body. */
export interface Failure {
  reason: FailureReason;
  detail: string;
  headers?: Record<string, string>;
  /** More members for the error's body. */
  fields?: object;
}

/** A refusal that the gateway makes itself, where `refusal` has no reason or no room for it. */
export class HttpRefusal extends Error {
  readonly failure: Failure;

  constructor(reason: FailureReason, detail: string, extras: Pick<Failure, "headers" | "fields"> = {}) {
    super(detail);
    this.failure = { reason, detail, ...extras };
  }
}

/** The failure to show for whatever was thrown. The text of an unexpected error goes to the log alone. */
export function failureOf(thrown: unknown, requestId: string): Failure {
  if (thrown instanceof HttpRefusal) return thrown.failure;
  if (thrown instanceof ConnectError) return { reason: reasonOf(thrown), detail: thrown.rawMessage };
  return { reason: "internal", detail: `internal error; the server's log has it as ${requestId}` };
}
