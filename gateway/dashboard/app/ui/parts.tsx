import type { ComponentChildren, JSX } from "preact";
import { useEffect, useState } from "preact/hooks";
import { Icon, type IconName } from "./icon.js";
import { reloadAll } from "./load.js";
import { toast, toastError } from "./toast.js";

interface Parent {
  children?: ComponentChildren;
}

export function Header({
  title,
  about,
  above,
  children,
}: Parent & { title: string; about?: ComponentChildren; above?: JSX.Element }): JSX.Element {
  useEffect(() => void (document.title = `${title} · troved`), [title]);
  return (
    <header class="page-header">
      <div>
        {above}
        <h1>{title}</h1>
        {about && <p>{about}</p>}
      </div>
      <div class="actions">{children}</div>
    </header>
  );
}

export function Table({ columns, children }: Parent & { columns: string[] }): JSX.Element {
  return (
    <div class="scroll">
      <table>
        <thead>
          <tr>
            {columns.map((title) => (
              <th key={title} scope="col" aria-label={title ? undefined : "Actions"}>
                {title}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>{children}</tbody>
      </table>
    </div>
  );
}

export function Badge({
  tone = "plain",
  children,
}: Parent & { tone?: "plain" | "good" | "warn" | "bad" | "info" }): JSX.Element {
  return <span class={`badge ${tone}`}>{children}</span>;
}

export function Field({ label, hint, children }: Parent & { label: string; hint?: string }): JSX.Element {
  return (
    <div class="field">
      <label>
        <span>{label}</span>
        {children}
      </label>
      {hint && <small>{hint}</small>}
    </div>
  );
}

/** The text of one of a form's fields, without the space around it. */
export function textIn(form: FormData, name: string): string {
  const value = form.get(name);
  return typeof value === "string" ? value.trim() : "";
}

export const NAMESPACE_INPUT = {
  pattern: "[\\w\\-]{1,128}",
  title: "1 to 128 letters, digits, - or _",
  autocomplete: "off",
};

const SPANS = [
  ["day", 86_400_000],
  ["hour", 3_600_000],
  ["minute", 60_000],
] as const;

export function Time({ at }: { at: string }): JSX.Element {
  const time = new Date(at);
  const aheadMs = time.getTime() - Date.now();
  const span = SPANS.find(([, ms]) => Math.abs(aheadMs) >= ms);
  const near = span
    ? new Intl.RelativeTimeFormat("en").format(Math.round(aheadMs / span[1]), span[0])
    : aheadMs > 2000
      ? "soon"
      : "just now";
  return (
    <time dateTime={at} title={time.toLocaleString()}>
      {Math.abs(aheadMs) > 31 * 86_400_000
        ? time.toLocaleDateString(undefined, { dateStyle: "medium" })
        : near}
    </time>
  );
}

interface ActionProps extends Parent {
  /** Resolves to what to tell the user, if anything. */
  run: () => Promise<string | void>;
  icon?: IconName;
  /** Its name, if it shows only an icon. */
  label?: string;
  class?: string;
  disabled?: boolean;
}

/** A button for one call, which says how that went and then loads the page's data again. */
export function Action({ run, icon, label, children, disabled, class: kind }: ActionProps): JSX.Element {
  const [isBusy, setBusy] = useState(false);
  const start = (): void => {
    if (isBusy) return;
    setBusy(true);
    void run()
      .then((message) => message && toast(message), toastError)
      .finally(() => (setBusy(false), reloadAll()));
  };
  return (
    <button
      type="button"
      class={kind}
      disabled={disabled}
      aria-busy={isBusy}
      aria-label={label}
      title={label}
      onClick={start}
    >
      {icon && <Icon name={icon} />}
      {children}
    </button>
  );
}
