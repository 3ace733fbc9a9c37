import { setTimeout as delay } from "node:timers/promises";
import type { Logger } from "../../proto/wire/log.js";

/** Removes a little of what is no longer needed, and says whether more may be due. */
export type Sweep = () => Promise<boolean>;

/** Runs each sweep to its end, now and then every `intervalMs`. Resolves once `signal` has stopped it. */
export async function sweepRegularly(
  sweeps: Record<string, Sweep>,
  intervalMs: number,
  signal: AbortSignal,
  log: Logger,
): Promise<void> {
  while (!signal.aborted) {
    for (const [what, sweep] of Object.entries(sweeps)) {
      try {
        while (!signal.aborted && (await sweep())) await delay(1);
      } catch (err) {
        log.error({ err, what }, "cannot remove what has expired");
      }
    }
    await delay(intervalMs, null, { signal }).catch(() => {});
  }
}
