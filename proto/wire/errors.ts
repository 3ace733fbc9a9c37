import { Code, ConnectError } from "@connectrpc/connect";

/** Every reason for which a call is refused, with its RPC code. A reason is part of the public API. */
const CODES = {
  invalid_argument: Code.InvalidArgument,
  invalid_path: Code.InvalidArgument,
  invalid_namespace: Code.InvalidArgument,
  /** A field of the request body is missing, of the wrong type or out of range. */
  invalid_field: Code.InvalidArgument,
  not_a_directory: Code.FailedPrecondition,
  not_a_file: Code.FailedPrecondition,
  unauthenticated: Code.Unauthenticated,
  forbidden: Code.PermissionDenied,
  not_found: Code.NotFound,
  // In a long-lived sandbox.
  permission_denied: Code.PermissionDenied,
  file_not_found: Code.NotFound,
  directory_not_found: Code.NotFound,
  context_not_found: Code.NotFound,
  process_finished: Code.FailedPrecondition,
  process_not_running: Code.FailedPrecondition,

  already_exists: Code.AlreadyExists,
  conflict: Code.Aborted,
  too_large: Code.ResourceExhausted,
  too_many_requests: Code.ResourceExhausted,
  out_of_space: Code.ResourceExhausted,
  timeout: Code.DeadlineExceeded,
  canceled: Code.Canceled,
  unimplemented: Code.Unimplemented,
  unavailable: Code.Unavailable,
  damaged: Code.DataLoss,
  internal: Code.Internal,
} as const;

export type Reason = keyof typeof CODES;

/** The error metadata that carries the reason, which is finer than the code. */
const REASON_KEY = "troved-reason";

/** Makes the error for a refused call. The message is shown to the caller, so it names the cause. */
export function refusal(reason: Reason, message: string, cause?: unknown): ConnectError {
  return new ConnectError(message, CODES[reason], { [REASON_KEY]: reason }, undefined, cause);
}

/** Whether one of our servers chose this error, as opposed to a library or the network. */
export function isRefusal(error: unknown): error is ConnectError {
  return error instanceof ConnectError && error.metadata.has(REASON_KEY);
}

export function isReason(text: string): text is Reason {
  return Object.hasOwn(CODES, text);
}

/** The reason that the error carries, or else the first one with its code. */
export function reasonOf(error: ConnectError): Reason {
  const carried = error.metadata.get(REASON_KEY);
  if (carried !== null && isReason(carried)) return carried;
  return (Object.keys(CODES) as Reason[]).find((reason) => CODES[reason] === error.code) ?? "internal";
}
