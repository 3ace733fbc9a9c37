import { MiB } from "./limits.js";

const INTERVAL_BYTES = MiB;
/** Pieces that wait for a slow reader outlive the minor collections, and only a full one frees them. */
const FULL_EVERY = 128;

let passedBytes = 0;
let collections = 0;

/**
 * Call for each piece of a bulk stream. Buffers live outside V8's heap and barely move it, so tens of megabytes
 * of dead ones would pile up before it collected by itself. The roles run with `--expose-gc` for this.
 */
export function reclaim(bytes: number): void {
  passedBytes += bytes;
  if (passedBytes < INTERVAL_BYTES) return;
  passedBytes = 0;
  if (++collections % FULL_EVERY === 0) return void globalThis.gc?.();
  // On every supported Node, `true` asks for a minor collection; the options object is read only by newer ones.
  globalThis.gc?.(true);
}
