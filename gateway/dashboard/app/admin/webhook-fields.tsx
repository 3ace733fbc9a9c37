import type { JSX } from "preact";
import { EVENT_TYPES, type WebhookMetadata, type WebhookOptions } from "../sdk.js";
import { Badge, Field, NAMESPACE_INPUT, textIn } from "../ui/parts.js";

export function WebhookFields({ webhook }: { webhook?: WebhookMetadata }): JSX.Element {
  return (
    <>
      <Field label="URL">
        <input
          name="url"
          type="url"
          required
          autocomplete="off"
          placeholder="https://example.com/trove/events"
          defaultValue={webhook?.url}
        />
      </Field>
      <Field label="Description">
        <input
          name="description"
          maxLength={1024}
          autocomplete="off"
          defaultValue={webhook?.description ?? ""}
        />
      </Field>
      <Field label="Namespace">
        <input
          name="namespace"
          placeholder="All namespaces"
          defaultValue={webhook?.namespace ?? ""}
          {...NAMESPACE_INPUT}
        />
      </Field>
      <fieldset>
        <legend>
          Events <small>With none ticked it gets all, future ones too.</small>
        </legend>
        {EVENT_TYPES.map((type) => (
          <label key={type} class="check">
            <input
              name="events"
              type="checkbox"
              value={type}
              defaultChecked={webhook?.events.includes(type)}
            />{" "}
            {type}
          </label>
        ))}
      </fieldset>
    </>
  );
}

export function webhookIn(form: FormData): WebhookOptions & { url: string } {
  const events = form.getAll("events") as string[];
  const [description, namespace] = [textIn(form, "description") || null, textIn(form, "namespace") || null];
  return { url: textIn(form, "url"), description, namespace, events: events.length > 0 ? events : ["*"] };
}

export function Health({ enabled, last_delivery_ok }: WebhookMetadata): JSX.Element {
  if (!enabled || last_delivery_ok === null) return <Badge>{enabled ? "unused" : "disabled"}</Badge>;
  return <Badge tone={last_delivery_ok ? "good" : "bad"}>{last_delivery_ok ? "healthy" : "failing"}</Badge>;
}

export function scopeOf({ events, namespace }: WebhookMetadata): string {
  const which = events.includes("*")
    ? "All events"
    : events.length > 2
      ? `${events.length} types of event`
      : events.join(" and ");
  return `${which} of ${namespace ?? "all namespaces"}`;
}
