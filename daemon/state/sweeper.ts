import { setTimeout as delay } from "node:timers/promises";
import type { Logger } from "../../proto/wire/log.js";
import { repeat } from "./repeat.js";

/** Removes a little of what is no longer needed, and says whether more may be due. */
export type Sweep = () => Promise<boolean>;

/** Runs each sweep to its end, now and then every `intervalMs`. Resolves once `signal` has stopped it. */
export function sweepRegularly(
  sweeps: Record<string, Sweep>,
  intervalMs: number,
  signal: AbortSignal,
  log: Logger,
): Promise<void> {
  const sweepAll = async (): Promise<void> => {
    for (const [what, sweep] of Object.entries(sweeps)) {
      try {
        while (!signal.aborted && (await sweep())) await delay(1);
      } catch (err) {
        log.error({ err, what }, "cannot remove what has expired");
      }
    }
  };
  return repeat(intervalMs, signal, sweepAll, () => {});
}
