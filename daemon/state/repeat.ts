import { setTimeout as delay } from "node:timers/promises";

/** Runs `work` now, and again `intervalMs` after each end. Resolves once `signal` has stopped it. */
export async function repeat(
  intervalMs: number,
  signal: AbortSignal,
  work: () => Promise<unknown>,
  onFailure: (error: unknown) => void,
): Promise<void> {
  while (!signal.aborted) {
    await work().catch((error: unknown) => signal.aborted || onFailure(error));
    await delay(intervalMs, null, { signal }).catch(() => {});
  }
}
