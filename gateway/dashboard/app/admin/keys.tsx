import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { KeyMetadata } from "../sdk.js";
import { workspaceOf, type HeldKey } from "../session/session.js";
import { ask, showSecret } from "../ui/dialog.js";
import { Icon } from "../ui/icon.js";
import { useLoad } from "../ui/load.js";
import { Badge, Field, Header, Table, textIn, Time } from "../ui/parts.js";
import { Empty, More, When } from "../ui/states.js";
import { ExpiryField, NarrowingFields, narrowingIn } from "./narrowing.js";

const ROWS_AT_A_TIME = 200;

export function KeysPage({ held }: { held: HeldKey }): JSX.Element {
  const [filter, setFilter] = useState("");
  const [rows, setRows] = useState(ROWS_AT_A_TIME);
  const loaded = useLoad((signal) => workspaceOf(held).listKeys({ signal }), [held]);
  const matches = (key: KeyMetadata): boolean =>
    [key.name, key.key_id, key.prefix, key.namespace]
      .join("\n")
      .toLowerCase()
      .includes(filter.trim().toLowerCase());
  const keys = loaded.value?.filter(matches).reverse() ?? [];
  const create = (): void =>
    ask({
      title: "New key",
      verb: "Create key",
      body: <KeyFields />,
      async submit(form) {
        const options = { ...narrowingIn(form), admin: form.get("scope") === "admin" };
        showSecret(
          "Your new key",
          (await workspaceOf(held).createKey(textIn(form, "name"), options)).api_key,
        );
      },
    });
  return (
    <>
      <Header title="Keys" about="Give each customer or agent a key that is locked to its namespace.">
        <input
          type="search"
          aria-label="Filter keys"
          placeholder="Filter keys"
          onInput={(event) => setFilter(event.currentTarget.value)}
        />
        <button class="primary" onClick={create}>
          <Icon name="plus" /> New key
        </button>
      </Header>
      <div class="card">
        <When loaded={loaded}>
          {() =>
            keys.length > 0 ? (
              <Table columns={["Name", "Key", "Access", "Created", "Expires", ""]}>
                {keys.slice(0, rows).map((key) => (
                  <Row key={key.key_id} held={held} record={key} />
                ))}
              </Table>
            ) : (
              <Empty icon="key" title="No key matches" />
            )
          }
        </When>
        <More pages={{ more: keys.length > rows ? () => setRows(rows + ROWS_AT_A_TIME) : undefined }} />
      </div>
    </>
  );
}

function KeyFields(): JSX.Element {
  const [scope, setScope] = useState("workspace");
  return (
    <>
      <Field label="Name">
        <input name="name" required maxLength={256} autocomplete="off" placeholder="customer-acme" />
      </Field>
      <Field label="Kind">
        <select name="scope" onChange={(event) => setScope(event.currentTarget.value)}>
          <option value="workspace">API key: files and commands</option>
          <option value="admin">Admin key: keys and webhooks</option>
        </select>
      </Field>
      <ExpiryField />
      {scope === "workspace" && <NarrowingFields />}
    </>
  );
}

function Row({ held, record }: { held: HeldKey; record: KeyMetadata }): JSX.Element {
  const { key_id, name, prefix, scope, namespace, read_only, network, created_at, expires_at } = record;
  const isOwn = key_id === held.me.key_id;
  const revoke = (): void =>
    ask({
      title: `Revoke ${name}`,
      verb: "Revoke",
      isDanger: true,
      mustType: isOwn ? "revoke" : undefined,
      body: (
        <p>
          The key stops working at once, and its running commands are ended.
          {isOwn && " You are signed in with it."}
        </p>
      ),
      submit: () =>
        workspaceOf(held)
          .revokeKey(key_id)
          .then(() => `Revoked ${name}`),
    });
  return (
    <tr>
      <td class="wide">
        <bdi class="name clip">{name}</bdi>
      </td>
      <td class="muted">
        <code>{prefix}…</code>
      </td>
      <td class="badges">
        {scope === "admin" ? (
          <Badge tone="warn">admin</Badge>
        ) : (
          <Badge tone={namespace ? "info" : "plain"}>{namespace ?? "all namespaces"}</Badge>
        )}
        {scope === "documents" && <Badge>documents only</Badge>}
        {read_only && <Badge>read-only</Badge>}
        {network !== "public" && (
          <Badge>{network === "none" ? "no network" : `hosts: ${network.length}`}</Badge>
        )}
        {isOwn && <Badge tone="good">you</Badge>}
      </td>
      <td class="muted">
        <Time at={created_at} />
      </td>
      <td class="muted">{expires_at ? <Time at={expires_at} /> : "Never"}</td>
      <td class="row-actions">
        <button aria-label={`Revoke ${name}`} onClick={revoke}>
          Revoke
        </button>
      </td>
    </tr>
  );
}
