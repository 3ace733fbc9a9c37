import { constants } from "node:os";

export type ErrnoCode = keyof typeof constants.errno;

/** An expected failure of an operation, which leaves the store consistent. Anything else thrown is a bug. */
export class Errno extends Error {
  constructor(
    readonly code: ErrnoCode,
    message: string = code,
  ) {
    // These are routine on the FUSE path, where recording a stack would cost more than the operation.
    const limit = Error.stackTraceLimit;
    Error.stackTraceLimit = 0;
    super(message);
    Error.stackTraceLimit = limit;
  }

  get number(): number {
    return constants.errno[this.code];
  }
}

export function codeOf(error: unknown): string | undefined {
  return (error as { code?: string } | undefined)?.code;
}
