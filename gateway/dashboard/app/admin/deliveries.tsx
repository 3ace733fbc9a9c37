import type { JSX } from "preact";
import { useEffect, useState } from "preact/hooks";
import { counted, type Delivery } from "../sdk.js";
import { workspaceOf, type HeldKey } from "../session/session.js";
import { ask } from "../ui/dialog.js";
import { reloadAll, usePages } from "../ui/load.js";
import { Action, Badge, Field, Table, Time } from "../ui/parts.js";
import { Empty, More, When } from "../ui/states.js";

const TONES = { pending: "warn", delivered: "good", failed: "bad" } as const;
const HOURS = { "The last hour": 1, "The last day": 24, "The last week": 168, "The last 30 days": 720 };
const REFRESH_MS = 5000;

export function Deliveries({ held, id }: { held: HeldKey; id: string }): JSX.Element {
  const admin = workspaceOf(held);
  const [state, setState] = useState<Delivery["state"]>();
  const pages = usePages<Delivery>(
    async (options) => {
      const page = await admin.listDeliveries(id, { ...options, state, limit: 50 });
      return [page.deliveries, page.next_cursor];
    },
    [held, id, state],
  );
  useEffect(() => {
    const timer = setInterval(() => document.hidden || reloadAll(), REFRESH_MS);
    return () => clearInterval(timer);
  }, []);

  const replay = async (...[, range]: Parameters<typeof admin.replayWebhook>): Promise<string> =>
    `Queued ${counted(await admin.replayWebhook(id, range), "event")}`;
  const askToReplay = (): void =>
    ask({
      title: "Replay events",
      verb: "Replay",
      body: (
        <Field label="Send again" hint="They keep their ids, so a receiver can tell those that it has had.">
          <select name="hours">
            {Object.entries(HOURS).map(([title, hours]) => (
              <option key={title} value={hours}>
                {title}
              </option>
            ))}
          </select>
        </Field>
      ),
      submit: (form) => replay(id, { since: new Date(Date.now() - Number(form.get("hours")) * 3_600_000) }),
    });
  const row = (delivery: Delivery): JSX.Element => (
    <tr key={delivery.delivery_id}>
      <td>
        <Badge tone={TONES[delivery.state]}>{delivery.state}</Badge>
      </td>
      <td>
        {delivery.event_type} <span class="muted">{delivery.namespace}</span>
      </td>
      <td class="wide muted">
        <bdi class="clip" title={delivery.error ?? undefined}>
          {delivery.error ?? (delivery.status && `HTTP ${delivery.status} in ${delivery.duration_ms} ms`)}
        </bdi>
      </td>
      <td>{delivery.attempts}</td>
      <td class="muted">
        <Time at={delivery.created_at} />
      </td>
      <td class="row-actions">
        {delivery.event_type !== "webhook.test" && (
          <Action run={() => replay(id, { eventId: delivery.event_id })}>Replay</Action>
        )}
      </td>
    </tr>
  );

  return (
    <section class="card" aria-label="Deliveries">
      <div class="bar">
        <h2>Deliveries</h2>
        <select
          aria-label="State"
          onChange={(event) => setState((event.currentTarget.value || undefined) as typeof state)}
        >
          <option value="">All states</option>
          {Object.keys(TONES).map((name) => (
            <option key={name}>{name}</option>
          ))}
        </select>
        <button onClick={askToReplay}>Replay a period</button>
      </div>
      <When loaded={pages}>
        {(deliveries) =>
          deliveries.length > 0 ? (
            <Table columns={["State", "Event", "Last answer", "Attempts", "Queued", ""]}>
              {deliveries.map(row)}
            </Table>
          ) : (
            <Empty icon="send" title={state ? `No ${state} deliveries` : "Nothing was sent yet"}>
              <p>Send a test to see whether the endpoint answers.</p>
            </Empty>
          )
        }
      </When>
      <More pages={pages} />
    </section>
  );
}
