import { TroveAuthError, TroveConnectionError, TroveProtocolError } from "../sdk/errors.js";

/** The exit codes of Trove's CLI. */
export const Exit = {
  failed: 1,
  usage: 2,
  refused: 2,
  incomplete: 3,
  network: 4,
  interrupted: 130,
  brokenPipe: 141,
} as const;

export class CliError extends Error {
  constructor(
    message: string,
    readonly exitCode: number = Exit.failed,
  ) {
    super(message);
  }
}

export function exitCodeOf(error: unknown): number {
  if (error instanceof CliError) return error.exitCode;
  if (error instanceof TroveAuthError) return Exit.refused;
  if (error instanceof TroveProtocolError) return Exit.incomplete;
  return error instanceof TroveConnectionError ? Exit.network : Exit.failed;
}
