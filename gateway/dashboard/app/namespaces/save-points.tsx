import type { JSX } from "preact";
import { counted, formatBytes, type Snapshot } from "../sdk.js";
import { saveAs } from "../ui/blobs.js";
import { ask } from "../ui/dialog.js";
import { Icon } from "../ui/icon.js";
import { useLoad } from "../ui/load.js";
import { Action, Field, Table, textIn, Time } from "../ui/parts.js";
import { Empty, When } from "../ui/states.js";
import type { Place } from "./place.js";

export function SavePoints(place: Place): JSX.Element {
  const { client, isReadOnly } = place;
  const loaded = useLoad((signal) => client.listSnapshots({ signal }), [client]);
  const list = (isAutomatic: boolean, empty: JSX.Element): JSX.Element => (
    <When loaded={loaded}>
      {(all) => {
        const snapshots = all.filter(({ snapshot_id }) => snapshot_id.startsWith("auto-") === isAutomatic);
        const rows = snapshots.map((snapshot) => (
          <Row key={snapshot.snapshot_id} {...place} snapshot={snapshot} />
        ));
        return rows.length > 0 ? <Table columns={["Label", "Id", "Size", "Taken", ""]}>{rows}</Table> : empty;
      }}
    </When>
  );
  const take = (): void =>
    ask({
      title: "Take a save point",
      verb: "Take save point",
      body: (
        <Field label="Label">
          <input name="label" maxLength={128} autocomplete="off" placeholder="before the migration" />
        </Field>
      ),
      submit: (form) => client.createSnapshot(textIn(form, "label") || null).then(() => "Took a save point"),
    });
  return (
    <>
      <section class="card" aria-label="Your save points">
        <div class="bar">
          <h2>
            Your save points <span class="muted">kept for 30 days</span>
          </h2>
          <button class="primary" disabled={isReadOnly} onClick={take}>
            <Icon name="plus" /> New save point
          </button>
        </div>
        {list(
          false,
          <Empty icon="save" title="No save points yet">
            <p>
              A save point is a tarball of all files, kept apart from the store. Take one before risky work.
            </p>
          </Empty>,
        )}
      </section>
      <section class="card" aria-label="Automatic save points">
        <div class="bar">
          <h2>
            Automatic <span class="muted">kept for 7 days</span>
          </h2>
        </div>
        {list(
          true,
          <p class="footnote">
            None yet. One is taken each night at 02:00 UTC, unless there is one from that day.
          </p>,
        )}
      </section>
    </>
  );
}

function Row({ snapshot, client, name, isReadOnly }: Place & { snapshot: Snapshot }): JSX.Element {
  const { snapshot_id: id, label, size_bytes, created_at } = snapshot;
  const restore = (): void =>
    ask({
      title: `Restore “${label ?? id}”`,
      verb: "Restore",
      isDanger: true,
      mustType: name,
      body: (
        <p>
          Every file in {name} is replaced by those of this save point. The present files stay in the history
          for a day.
        </p>
      ),
      submit: async () => `Restored ${counted(await client.restoreSnapshot(id), "file")}`,
    });
  const remove = (): void =>
    ask({
      title: `Delete “${label ?? id}”`,
      verb: "Delete",
      isDanger: true,
      body: <p>This cannot be undone.</p>,
      submit: () => client.deleteSnapshot(id),
    });
  return (
    <tr>
      <td class="wide">
        <bdi class="clip">{label ?? "No label"}</bdi>
      </td>
      <td class="muted">
        <code>{id}</code>
      </td>
      <td class="muted">{formatBytes(size_bytes)}</td>
      <td class="muted">
        <Time at={created_at} />
      </td>
      <td class="row-actions">
        <button disabled={isReadOnly} onClick={restore}>
          Restore
        </button>
        <Action
          class="quiet"
          icon="download"
          label={`Download ${id}`}
          run={async () => saveAs(`${name}-${id}.tar.gz`, await client.downloadSnapshot(id))}
        />
        <button
          class="quiet"
          disabled={isReadOnly}
          aria-label={`Delete ${id}`}
          title="Delete"
          onClick={remove}
        >
          <Icon name="trash" />
        </button>
      </td>
    </tr>
  );
}
