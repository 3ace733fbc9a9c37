import type { ComponentChildren, JSX } from "preact";
import { useEffect, useState } from "preact/hooks";
import { go, href } from "./route.js";
import { signOut, type Session } from "./session/session.js";
import { Icon, type IconName } from "./ui/icon.js";

const SECTIONS: { name: string; title: string; icon: IconName }[] = [
  { name: "namespaces", title: "Namespaces", icon: "box" },
  { name: "sandboxes", title: "Sandboxes", icon: "terminal" },
  { name: "documents", title: "Documents", icon: "search" },
  { name: "activity", title: "Activity", icon: "pulse" },
  { name: "keys", title: "Keys", icon: "key" },
  { name: "webhooks", title: "Webhooks", icon: "send" },
  { name: "approve", title: "Approve a login", icon: "shield" },
];
const THEME_ITEM = "troved-theme";

document.documentElement.dataset.theme = localStorage.getItem(THEME_ITEM) ?? "";

export function Shell({
  session,
  section,
  children,
}: {
  session: Session;
  section: string;
  children: ComponentChildren;
}): JSX.Element {
  useEffect(() => {
    addEventListener("keydown", onShortcut);
    return () => removeEventListener("keydown", onShortcut);
  }, []);
  const keys = [session.workspace, session.admin].flatMap((held) => held ?? []);
  return (
    <div class="shell">
      <button class="skip" onClick={() => document.querySelector("main")?.focus()}>
        Skip to the content
      </button>
      <aside>
        <a class="brand" href={href([])}>
          <img src="/dashboard/icon.svg" alt="" /> troved
        </a>
        <nav aria-label="Sections">
          {SECTIONS.map(({ name, title, icon }, index) => (
            <a
              key={name}
              href={href([name])}
              aria-current={name === section ? "page" : undefined}
              aria-keyshortcuts={`${index + 1}`}
            >
              <Icon name={icon} /> {title} <kbd aria-hidden="true">{index + 1}</kbd>
            </a>
          ))}
        </nav>
        <footer>
          <div class="identity">
            <code>{session.any.me.workspace_id}</code>
            {keys.map(({ me }) => (
              <span key={me.key_id} class="clip">
                {me.key_name} · {me.read_only ? "read-only" : me.scope} key
              </span>
            ))}
          </div>
          <ThemeButton />
          <button class="quiet" onClick={() => void signOut()}>
            <Icon name="leave" /> Sign out
          </button>
        </footer>
      </aside>
      <main tabIndex={-1}>{children}</main>
    </div>
  );
}

function ThemeButton(): JSX.Element {
  const root = document.documentElement.dataset;
  const [isDark, setDark] = useState(
    root.theme ? root.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches,
  );
  const toggle = (): void => {
    localStorage.setItem(THEME_ITEM, (root.theme = isDark ? "light" : "dark"));
    setDark(!isDark);
  };
  return (
    <button class="quiet" onClick={toggle}>
      <Icon name={isDark ? "sun" : "moon"} /> {isDark ? "Light theme" : "Dark theme"}
    </button>
  );
}

/** A digit opens a section, and `/` goes to the page's field. */
function onShortcut(event: KeyboardEvent): void {
  const isTyping = event.target instanceof Element && event.target.closest("input, textarea, select, dialog");
  if (isTyping || event.ctrlKey || event.metaKey || event.altKey) return;
  const section = SECTIONS[Number(event.key) - 1];
  if (section) go([section.name]);
  if (event.key !== "/") return;
  event.preventDefault();
  document.querySelector<HTMLElement>("main :is(input:not([type='checkbox'], [hidden]), textarea)")?.focus();
}
