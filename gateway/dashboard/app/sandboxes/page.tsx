import type { JSX } from "preact";
import { href } from "../route.js";
import type { SandboxInfo } from "../sdk.js";
import { clientOf, type HeldKey } from "../session/session.js";
import { ask } from "../ui/dialog.js";
import { Icon } from "../ui/icon.js";
import { reloadAll, usePages } from "../ui/load.js";
import { Action, Badge, Header, Table, Time } from "../ui/parts.js";
import { Empty, More, When } from "../ui/states.js";

const COLUMNS = ["Sandbox", "Status", "Processes", "Namespace", "Claimed", "Pauses", "Is deleted", ""];
const TONES = { starting: "info", running: "good", paused: "plain", terminating: "warn" } as const;

export function SandboxesPage({ held }: { held: HeldKey }): JSX.Element {
  const pages = usePages<SandboxInfo>(
    async (options) => {
      const page = await clientOf(held).sandboxes.list(options);
      return [page.sandboxes, page.next_cursor];
    },
    [held],
  );
  return (
    <>
      <Header title="Sandboxes" about="Each keeps servers and REPLs running between calls.">
        <button onClick={reloadAll}>Refresh</button>
      </Header>
      <div class="card">
        <When loaded={pages}>
          {(all) =>
            all.length > 0 ? (
              <Table columns={COLUMNS}>
                {all.map((sandbox) => (
                  <Row key={sandbox.id} held={held} sandbox={sandbox} />
                ))}
              </Table>
            ) : (
              <Empty icon="terminal" title="No sandboxes yet">
                <p>Claim one with Sandbox0's client, or from a terminal:</p>
                <pre>curl -X POST -H "Authorization: Bearer $KEY" {location.origin}/api/v1/sandboxes</pre>
              </Empty>
            )
          }
        </When>
        <More pages={pages} />
      </div>
    </>
  );
}

function Row({ held, sandbox }: { held: HeldKey; sandbox: SandboxInfo }): JSX.Element {
  const { id, status, ended_by, namespace, owns_namespace, expires_at, hard_expires_at } = sandbox;
  const { sandboxes } = clientOf(held);
  const remove = (): void =>
    ask({
      title: `Delete ${id}`,
      verb: "Delete",
      isDanger: true,
      body: (
        <p>
          Its processes end, and its /tmp and home are deleted.{" "}
          {owns_namespace ? "So is its namespace, with all history." : "Its namespace stays."}
        </p>
      ),
      submit: () => sandboxes.delete(id).then(() => `Deleted ${id}`),
    });
  return (
    <tr>
      <td class="wide">
        <code>{id}</code>
      </td>
      <td class="badges">
        <Badge tone={TONES[status]}>{status}</Badge>
        {ended_by && <Badge tone="warn">ended: {ended_by}</Badge>}
      </td>
      <td>{sandbox.running_contexts}</td>
      <td>
        <a href={href(["namespaces", namespace])}>{owns_namespace ? "Its own" : namespace}</a>
      </td>
      {[sandbox.created_at, expires_at, hard_expires_at].map((at, index) => (
        <td key={index} class="muted">
          {at ? <Time at={at} /> : "–"}
        </td>
      ))}
      <td class="row-actions">
        {!held.me.read_only && (
          <>
            {status === "paused" ? (
              <Action run={() => sandboxes.resume(id)}>Resume</Action>
            ) : (
              <Action run={() => sandboxes.pause(id)}>Pause</Action>
            )}
            <button aria-label={`Delete ${id}`} title="Delete" onClick={remove}>
              <Icon name="trash" />
            </button>
          </>
        )}
      </td>
    </tr>
  );
}
