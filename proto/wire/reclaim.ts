import { getHeapStatistics } from "node:v8";
import { MiB } from "./limits.js";

const INTERVAL = { bytes: MiB, pieces: 2 };
/**
 * Pieces that wait for a slow reader outlive the minor collections, and only a full one frees them. That also
 * throws compiled code away, so it waits until this much has piled up, in bytes and in pieces.
 */
const PILE = { bytes: 5 * MiB, pieces: 16 };

let passedBytes = 0;
/** The least that buffers have held since the last full collection. */
let floorBytes = Infinity;

/**
 * Call for each piece of a bulk stream. Buffers live outside V8's heap and barely move it, so tens of megabytes
 * of dead ones would pile up before it collected by itself. The roles run with `--expose-gc` for this.
 */
export function reclaim(bytes: number): void {
  passedBytes += bytes;
  if (passedBytes < Math.max(INTERVAL.bytes, INTERVAL.pieces * bytes)) return;
  passedBytes = 0;
  const heldBytes = getHeapStatistics().external_memory;
  floorBytes = Math.min(floorBytes, heldBytes);
  const isPiled = heldBytes - floorBytes >= Math.max(PILE.bytes, PILE.pieces * bytes);
  // On every supported Node, `true` asks for a minor collection; the options object is read only by newer ones.
  if (!isPiled) return void globalThis.gc?.(true);
  globalThis.gc?.();
  floorBytes = Infinity;
}
