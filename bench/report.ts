export interface Row {
  what: string;
  measured: number;
  baseline: number;
  unit: string;
  /** The most that measured over baseline may be. */
  target: number;
}

/** Prints one ratio, and makes the run fail if it misses its target. */
export function report({ what, measured, baseline, unit, target }: Row) {
  const ratio = measured / baseline;
  const figures = `${measured.toPrecision(3)} / ${baseline.toPrecision(3)} ${unit}`;
  const verdict = `${ratio <= target ? "ok" : "MISSED"} (at most ${target})`;
  console.log(`${what.padEnd(52)}${figures.padEnd(24)}${ratio.toFixed(2).padEnd(7)}${verdict}`);
  if (!(ratio <= target)) process.exitCode = 1;
}

export async function timeMs(work: () => unknown) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

export function median(values: number[]) {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}
