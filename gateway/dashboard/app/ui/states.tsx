import type { ComponentChildren, JSX } from "preact";
import { messageOf } from "../sdk.js";
import { Icon, type IconName } from "./icon.js";
import { reloadAll, type Loaded, type Pages } from "./load.js";

export function Empty({
  icon,
  title,
  children,
}: {
  icon: IconName;
  title: string;
  children?: ComponentChildren;
}): JSX.Element {
  return (
    <div class="empty">
      <span class="emblem">
        <Icon name={icon} />
      </span>
      <h3>{title}</h3>
      {children}
    </div>
  );
}

export function sentence(error: unknown): string {
  const text = messageOf(error);
  return `${text.charAt(0).toUpperCase()}${text.slice(1)}${/[.?]$/.test(text) ? "" : "."}`;
}

export function Problem({ error, children }: { error: unknown; children?: ComponentChildren }): JSX.Element {
  return (
    <div class="problem" role="alert">
      <Icon name="alert" /> <span>{sentence(error)}</span> {children}
    </div>
  );
}

/** Shows what is being loaded once it is there, or why it is not. */
export function When<T>({
  loaded,
  children,
}: {
  loaded: Loaded<T>;
  children: (value: T) => ComponentChildren;
}): JSX.Element {
  if (loaded.value !== undefined) return <>{children(loaded.value)}</>;
  if (loaded.error === undefined) return <div class="loading" role="status" aria-label="Loading" />;
  return (
    <Problem error={loaded.error}>
      <button onClick={reloadAll}>Try again</button>
    </Problem>
  );
}

export function More({ pages }: { pages: Pages<unknown> }): JSX.Element | null {
  return pages.more ? (
    <button class="more quiet" onClick={pages.more}>
      Show more
    </button>
  ) : null;
}
