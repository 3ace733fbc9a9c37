/** `messageOf` for a process that makes no RPC, and so need not spend the time and memory to load Connect. */
export function plainMessageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
