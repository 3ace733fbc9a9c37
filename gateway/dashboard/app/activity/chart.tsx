import type { JSX } from "preact";
import { counted, summaryOf, type WebhookEvent } from "../sdk.js";

const BARS = 60;
const HEIGHT = 64;
/** What one bar may stand for. */
const STEPS = {
  second: 1000,
  "10 seconds": 10_000,
  minute: 60_000,
  "10 minutes": 600_000,
  hour: 3_600_000,
  day: 86_400_000,
};
const KINDS = ["files", "commands", "failures", "other"] as const;

function kindOf(event: WebhookEvent): (typeof KINDS)[number] {
  if (summaryOf(event).isFailure) return "failures";
  return event.type.startsWith("file.")
    ? "files"
    : /^(exec|process)\./.test(event.type)
      ? "commands"
      : "other";
}

/** `events` are newest first. With `isPart`, the log has older ones too. */
export function Chart({ events, isPart }: { events: WebhookEvent[]; isPart: boolean }): JSX.Element {
  const timeOf = (event: WebhookEvent): number => Date.parse(event.created_at);
  const newestMs = timeOf(events[0]!);
  const spanMs = newestMs - timeOf(events.at(-1)!);
  const [unit, stepMs] = Object.entries(STEPS).find(([, ms]) => spanMs < ms * (BARS - 1)) ?? [
    "day",
    STEPS.day,
  ];
  const startMs = (Math.floor(newestMs / stepMs) - BARS + 1) * stepMs;
  const bars = Array.from({ length: BARS }, () => KINDS.map(() => 0));
  for (const event of events) {
    const bar = bars[Math.floor((timeOf(event) - startMs) / stepMs)];
    if (bar) bar[KINDS.indexOf(kindOf(event))]!++;
  }
  const sum = (counts: number[]): number => counts.reduce((total, count) => total + count, 0);
  const most = Math.max(...bars.map(sum));
  const label = (ms: number): string =>
    new Date(ms).toLocaleString(undefined, { hourCycle: "h23", dateStyle: "medium", timeStyle: "medium" });
  const title = `${isPart ? "The newest " : ""}${counted(events.length, "event")}`;

  return (
    <figure class="card chart">
      <figcaption>
        <h2>
          {title}{" "}
          <span class="muted">
            peak {most} {unit.startsWith("10") ? `in ${unit}` : unit === "hour" ? "an hour" : `a ${unit}`}
          </span>
        </h2>
        {KINDS.map((kind, index) => (
          <span key={kind} class={`legend ${kind}`}>
            {kind} <b>{sum(bars.map((bar) => bar[index]!))}</b>
          </span>
        ))}
      </figcaption>
      <svg
        viewBox={`0 0 ${BARS * 10} ${HEIGHT}`}
        preserveAspectRatio="none"
        role="img"
        aria-label={`${title}, over time`}
      >
        {bars.map((counts, place) => (
          <g key={place}>
            <title>{`${label(startMs + place * stepMs)}: ${counted(sum(counts), "event")}`}</title>
            <rect class="track" x={place * 10 + 1} width={8} y={0} height={HEIGHT} />
            {counts.map((count, index) => (
              <rect
                key={index}
                class={KINDS[index]}
                x={place * 10 + 1}
                width={8}
                y={HEIGHT * (1 - sum(counts.slice(0, index + 1)) / most)}
                height={(HEIGHT * count) / most}
              />
            ))}
          </g>
        ))}
      </svg>
      <div class="axis muted">
        <span>{label(startMs)}</span>
        <span>{label(newestMs)}</span>
      </div>
    </figure>
  );
}
