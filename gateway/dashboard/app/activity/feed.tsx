import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { EVENT_TYPES, summaryOf, type WebhookEvent } from "../sdk.js";
import type { HeldKey } from "../session/session.js";
import { Badge, NAMESPACE_INPUT } from "../ui/parts.js";
import { Empty, More, When } from "../ui/states.js";
import { Chart } from "./chart.js";
import { EVENTS_MAX, useLiveEvents } from "./live-events.js";

const ROWS_AT_A_TIME = 100;
const TONES: Record<string, "good" | "info" | "warn" | undefined> = {
  "file.written": "good",
  "file.deleted": "warn",
  "exec.completed": "info",
};

/** With `namespace`, it is about that one alone. */
export function Feed({ held, namespace }: { held: HeldKey; namespace?: string }): JSX.Element {
  const [chosen, choose] = useState({ namespace: "", type: "", text: "" });
  const [paused, pause] = useState<WebhookEvent[]>();
  const [rows, setRows] = useState(ROWS_AT_A_TIME);
  const change = (fields: Partial<typeof chosen>): void => (
    choose({ ...chosen, ...fields }),
    pause(undefined)
  );
  const live = useLiveEvents(held, {
    namespace: namespace ?? (chosen.namespace || null),
    types: chosen.type ? [chosen.type] : [],
  });
  const all = paused ?? live.value;
  const text = chosen.text.trim().toLowerCase();
  const events = all?.filter((event) => summaryOf(event).subject.toLowerCase().includes(text));
  const isFiltered = Object.values(chosen).some(Boolean);

  return (
    <>
      <div class="filters">
        <input
          type="search"
          aria-label="Search paths and commands"
          placeholder="Search paths and commands"
          onInput={(event) => change({ text: event.currentTarget.value })}
        />
        {namespace === undefined && !held.me.namespace && (
          <input
            aria-label="Namespace"
            placeholder="All namespaces"
            {...NAMESPACE_INPUT}
            onInput={({ currentTarget: input }) => input.validity.valid && change({ namespace: input.value })}
          />
        )}
        <select aria-label="Type" onChange={(event) => change({ type: event.currentTarget.value })}>
          <option value="">All types</option>
          {EVENT_TYPES.map((type) => (
            <option key={type}>{type}</option>
          ))}
        </select>
        <span class={live.isLive && !paused ? "live on" : "live"}>
          {paused ? "Paused" : live.isLive ? "Live" : live.error ? "Stopped" : "Connecting"}
        </span>
        <button disabled={!all} onClick={() => pause(paused ? undefined : all)}>
          {paused ? "Resume" : "Pause"}
        </button>
      </div>
      {events && events.length > 0 && <Chart events={events} isPart={all!.length >= EVENTS_MAX} />}
      <section class="card" aria-label="Events">
        <When loaded={{ value: events, error: live.error }}>
          {(found) =>
            found.length > 0 ? (
              <ul class="rows events">
                {found.slice(0, rows).map((event) => (
                  <Row key={event.id} event={event} hasNamespace={namespace === undefined} />
                ))}
              </ul>
            ) : (
              <Empty icon="pulse" title={isFiltered ? "No recent event matches" : "Nothing has happened yet"}>
                <p>Files, commands and save points appear here the moment that they happen.</p>
              </Empty>
            )
          }
        </When>
        <More
          pages={{ more: events && events.length > rows ? () => setRows(rows + ROWS_AT_A_TIME) : undefined }}
        />
      </section>
    </>
  );
}

function Row({ event, hasNamespace }: { event: WebhookEvent; hasNamespace: boolean }): JSX.Element {
  const [isOpen, setOpen] = useState(false);
  const { subject, remark, isFailure } = summaryOf(event);
  const time = new Date(event.created_at);
  const isToday = time.toDateString() === new Date().toDateString();
  return (
    <li>
      <button class="line" aria-expanded={isOpen} onClick={() => setOpen(!isOpen)}>
        <time class="muted" dateTime={event.created_at} title={time.toLocaleString()}>
          {isToday
            ? time.toLocaleTimeString(undefined, { hourCycle: "h23" })
            : time.toLocaleDateString(undefined, { month: "short", day: "numeric" })}
        </time>
        <span class="type">
          <Badge tone={isFailure ? "bad" : TONES[event.type]}>{event.type}</Badge>
        </span>
        {hasNamespace && <span class="where clip">{event.namespace}</span>}
        <code class="clip">
          <bdi>{subject}</bdi>
        </code>
        <bdi class="remark muted clip">{remark}</bdi>
      </button>
      {isOpen && <pre tabIndex={0}>{JSON.stringify(event, null, 2)}</pre>}
    </li>
  );
}
