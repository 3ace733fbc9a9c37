import type { JSX } from "preact";
import type { KeyOptions } from "../sdk.js";
import { Field, NAMESPACE_INPUT, textIn } from "../ui/parts.js";

const HOURS = { Never: 0, "In 1 hour": 1, "In 1 day": 24, "In 30 days": 720, "In 1 year": 8760 };

export function ExpiryField(): JSX.Element {
  return (
    <Field label="Expires">
      <select name="hours">
        {Object.entries(HOURS).map(([title, hours]) => (
          <option key={title} value={hours}>
            {title}
          </option>
        ))}
      </select>
    </Field>
  );
}

/** The ways in which a workspace key can be made weaker, but for its expiry. */
export function NarrowingFields(): JSX.Element {
  return (
    <>
      <Field label="Lock to a namespace">
        <input name="namespace" placeholder="All namespaces" {...NAMESPACE_INPUT} />
      </Field>
      <Field
        label="Network"
        hint="What its commands may reach: public, none, or hosts with commas between them."
      >
        <input name="network" placeholder="public" autocomplete="off" />
      </Field>
      <label class="check">
        <input name="read_only" type="checkbox" /> Read-only, in commands too
      </label>
    </>
  );
}

export function narrowingIn(form: FormData): KeyOptions {
  const [network, hours] = [textIn(form, "network") || "public", Number(form.get("hours"))];
  return {
    namespace: textIn(form, "namespace") || null,
    network: network === "public" || network === "none" ? network : network.split(/[\s,]+/).filter(Boolean),
    readOnly: form.has("read_only"),
    expiresAt: hours ? new Date(Date.now() + hours * 3_600_000) : undefined,
  };
}
