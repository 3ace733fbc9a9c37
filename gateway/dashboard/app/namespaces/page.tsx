import type { JSX } from "preact";
import { useMemo } from "preact/hooks";
import { Feed } from "../activity/feed.js";
import { go, href, type Route } from "../route.js";
import type { TroveClient } from "../sdk.js";
import { clientOf, type HeldKey, type Session } from "../session/session.js";
import { ask } from "../ui/dialog.js";
import { Icon, type IconName } from "../ui/icon.js";
import { Field, Header, NAMESPACE_INPUT, textIn } from "../ui/parts.js";
import { Problem } from "../ui/states.js";
import { CommandBox } from "./command-box.js";
import { Files } from "./files.js";
import { History } from "./history.js";
import { SavePoints } from "./save-points.js";
import type { Place } from "./place.js";

const TABS: { name: string; title: string; icon: IconName }[] = [
  { name: "files", title: "Files", icon: "folder" },
  { name: "command", title: "Command", icon: "terminal" },
  { name: "history", title: "History", icon: "clock" },
  { name: "save-points", title: "Save points", icon: "save" },
  { name: "activity", title: "Activity", icon: "pulse" },
];

interface Props {
  session: Session;
  held: HeldKey;
  name: string;
  route: Route;
}

export function NamespacePage({ session, held, name, route }: Props): JSX.Element {
  const client = useMemo(() => tryClient(held, name), [held, name]);
  if (client instanceof Error) return <Problem error={client} />;
  const place: Place = { client, name, isReadOnly: held.me.read_only };
  const tab = TABS.find((one) => one.name === route.names[2])?.name ?? "files";
  return (
    <>
      <Header title={name} above={<a href={href(["namespaces"])}>Namespaces</a>}>
        <button disabled={place.isReadOnly || held.me.namespace !== null} onClick={() => askToFork(place)}>
          <Icon name="fork" /> Fork
        </button>
        <button disabled={place.isReadOnly} onClick={() => askToDelete(place)}>
          <Icon name="trash" /> Delete namespace
        </button>
      </Header>
      <nav class="tabs" aria-label="Namespace">
        {TABS.map((one) => (
          <a
            key={one.name}
            href={href(["namespaces", name, one.name])}
            aria-current={one.name === tab ? "page" : undefined}
          >
            <Icon name={one.icon} /> {one.title}
          </a>
        ))}
      </nav>
      {tab === "files" && (
        <Files {...place} directory={route.query.get("dir") ?? ""} file={route.query.get("file") ?? ""} />
      )}
      {/* It stays, so that a look at the files neither ends a command nor loses its output. */}
      <CommandBox {...place} isShown={tab === "command"} />
      {tab === "history" && <History {...place} />}
      {tab === "save-points" && <SavePoints {...place} />}
      {tab === "activity" && <Feed held={session.any} namespace={name} />}
    </>
  );
}

function tryClient(held: HeldKey, name: string): TroveClient | Error {
  try {
    return clientOf(held, name);
  } catch (error) {
    return error as Error;
  }
}

function askToFork({ client, name }: Place): void {
  ask({
    title: `Fork ${name}`,
    verb: "Fork",
    body: (
      <Field
        label="Name of the copy"
        hint="The copy is made at once, whatever the size. It has the files, but not the history."
      >
        <input name="name" required defaultValue={`${name}-copy`} {...NAMESPACE_INPUT} />
      </Field>
    ),
    async submit(form) {
      go(["namespaces", (await client.fork(textIn(form, "name"))).name]);
      return `Forked ${name}`;
    },
  });
}

function askToDelete({ client, name }: Place): void {
  ask({
    title: `Delete ${name}`,
    verb: "Delete for good",
    isDanger: true,
    mustType: name,
    body: <p>Its files, history and save points are all deleted. This cannot be undone.</p>,
    async submit() {
      await client.deleteNamespace(name);
      go(["namespaces"]);
      return `Deleted ${name}`;
    },
  });
}
