export interface Row {
  what: string;
  /** One figure, or samples whose medians are compared. */
  measured: number | number[];
  baseline: number | number[];
  unit: string;
  /** The most that measured over baseline may be. A row with no bound is there to be read. */
  target?: number;
  /** The least. */
  floor?: number;
}

/** Prints one ratio, and makes the run fail if it misses its bound. */
export function report({ what, measured, baseline, unit, target, floor }: Row) {
  const sides = [measured, baseline].map((side) => [side].flat());
  const ratio = median(sides[0]) / median(sides[1]);
  const at = (share) => sides.map((side) => Number(percentile(side, share).toPrecision(3))).join(" / ");
  const isMet = ratio <= (target ?? Infinity) && ratio >= (floor ?? 0);
  const bound = floor ? `at least ${floor}` : target && `at most ${Number(target.toFixed(2))}`;
  const columns = [
    what.padEnd(56),
    `${at(0.5)} ${unit}`.padEnd(24),
    ratio.toFixed(2).padEnd(7),
    (bound ? `${isMet ? "ok" : "MISSED"} (${bound})` : "").padEnd(23),
    sides[0].length > 1 ? `p99 ${at(0.99)}` : "",
  ];
  console.log(columns.join("").trimEnd());
  if (!isMet) process.exitCode = 1;
}

export async function timeMs(work: () => unknown) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

export function percentile(values: number[], share: number) {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length * share)];
}

export function median(values: number[]) {
  return percentile(values, 0.5);
}

/** Samples of each side, which take turns so that the machine's moods hit all alike. */
export async function inTurns(rounds: number, sides: ((round: number) => Promise<number>)[]) {
  const samples = sides.map((): number[] => []);
  for (let round = 0; round < rounds; round++) {
    for (const [side, measure] of sides.entries()) samples[side].push(await measure(round));
  }
  return samples;
}

/** Calls a second, from `clients` loops that each wait for their answer. */
export async function rateOf(
  clients: number,
  forMs: number,
  call: (client: number, count: number) => Promise<unknown>,
) {
  const startMs = performance.now();
  let count = 0;
  const loops = Array.from({ length: clients }, async (_, client) => {
    while (performance.now() < startMs + forMs) await call(client, count++);
  });
  await Promise.all(loops);
  return (1000 * count) / (performance.now() - startMs);
}
