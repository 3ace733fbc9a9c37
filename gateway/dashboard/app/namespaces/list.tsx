import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { go, href } from "../route.js";
import { formatBytes, type NamespaceInfo } from "../sdk.js";
import { clientOf, type HeldKey } from "../session/session.js";
import { ask } from "../ui/dialog.js";
import { Icon } from "../ui/icon.js";
import { usePages } from "../ui/load.js";
import { Field, Header, NAMESPACE_INPUT, Table, textIn, Time } from "../ui/parts.js";
import { Empty, More, When } from "../ui/states.js";

export function NamespacesPage({ held }: { held: HeldKey }): JSX.Element {
  const [filter, setFilter] = useState("");
  const pages = usePages<NamespaceInfo>(
    async (options) => {
      const page = await clientOf(held).listNamespaces({ ...options, limit: 500 });
      return [page.namespaces, page.next_cursor];
    },
    [held],
  );
  const open = (): void =>
    ask({
      title: "Open a namespace",
      verb: "Open",
      body: (
        <Field label="Name" hint="A new one is made by its first file or command.">
          <input name="name" required defaultValue={held.me.namespace ?? filter} {...NAMESPACE_INPUT} />
        </Field>
      ),
      submit: (form) => Promise.resolve(go(["namespaces", textIn(form, "name")])),
    });
  const matches = (all: NamespaceInfo[]): NamespaceInfo[] =>
    all.filter(({ name }) => name.toLowerCase().includes(filter.trim().toLowerCase()));

  return (
    <>
      <Header title="Namespaces" about="Each is a durable directory with a sandboxed shell.">
        <input
          type="search"
          aria-label="Filter by name"
          placeholder="Filter by name"
          onInput={(event) => setFilter(event.currentTarget.value)}
        />
        <button class="primary" onClick={open}>
          <Icon name="plus" /> New namespace
        </button>
      </Header>
      <div class="card">
        <When loaded={pages}>
          {(all) =>
            matches(all).length > 0 ? (
              <Table columns={["Name", "Files", "Size", "Created"]}>{matches(all).map(row)}</Table>
            ) : (
              <Empty
                icon="box"
                title={all.length > 0 ? "No namespace here has that name" : "No namespaces yet"}
              >
                <p>A namespace appears with an agent's first file or command. From a terminal:</p>
                <pre>trove run -n my-agent 'echo hello &gt;notes.md'</pre>
              </Empty>
            )
          }
        </When>
        <More pages={pages} />
      </div>
    </>
  );
}

function row({ name, file_count, size_bytes, created_at }: NamespaceInfo): JSX.Element {
  return (
    <tr key={name}>
      <td class="wide">
        <a class="name" href={href(["namespaces", name])}>
          <Icon name="box" /> <span class="clip">{name}</span>
        </a>
      </td>
      <td>{file_count.toLocaleString()}</td>
      <td>{formatBytes(size_bytes)}</td>
      <td class="muted">
        <Time at={created_at} />
      </td>
    </tr>
  );
}
