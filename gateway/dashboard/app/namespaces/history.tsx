import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { href } from "../route.js";
import type { Change, Checkpoint } from "../sdk.js";
import { ask } from "../ui/dialog.js";
import { Icon } from "../ui/icon.js";
import { usePages } from "../ui/load.js";
import { Field, textIn, Time } from "../ui/parts.js";
import { Empty, More, When } from "../ui/states.js";
import { Changes, type Span } from "./changes.js";
import type { Place } from "./place.js";

export function History(place: Place): JSX.Element {
  const { client, name, isReadOnly } = place;
  const [chosenId, choose] = useState<string>();
  const pages = usePages<Checkpoint>(
    async (options) => {
      const page = await client.listCheckpoints({ ...options, limit: 50 });
      return [page.checkpoints, page.next_cursor];
    },
    [client],
  );
  const all = pages.value ?? [];
  const index = Math.max(
    0,
    all.findIndex(({ checkpoint_id }) => checkpoint_id === chosenId),
  );
  const chosen = all[index];

  const item = (checkpoint: Checkpoint): JSX.Element => (
    <li key={checkpoint.checkpoint_id}>
      <button
        class="line"
        aria-current={checkpoint === chosen}
        onClick={() => choose(checkpoint.checkpoint_id)}
      >
        <Icon name={checkpoint.command !== null ? "terminal" : checkpoint.automatic ? "undo" : "save"} />
        {checkpoint.command !== null ? (
          <code class="clip">{checkpoint.command}</code>
        ) : (
          <span class="clip">{titleOf(checkpoint)}</span>
        )}
        <span class="muted">
          <Time at={checkpoint.created_at} />
        </span>
      </button>
    </li>
  );
  return (
    <div class={chosen && "split lopsided"}>
      <section class="card" aria-label="Checkpoints">
        <div class="bar">
          <h2>Commands that changed files</h2>
          <button disabled={isReadOnly} onClick={() => askToKeep(place)}>
            <Icon name="plus" /> Checkpoint
          </button>
        </div>
        <When loaded={pages}>
          {() =>
            chosen ? (
              <ul class="rows">{all.map(item)}</ul>
            ) : (
              <Empty icon="clock" title="No history yet">
                <p>
                  Each command that changes a file is listed here for a day, and can be undone.{" "}
                  <a href={href(["namespaces", name, "command"])}>Run one</a>.
                </p>
              </Empty>
            )
          }
        </When>
        <More pages={pages} />
      </section>
      {chosen && <Detail key={chosen.checkpoint_id} {...place} checkpoint={chosen} next={all[index - 1]} />}
    </div>
  );
}

function titleOf({ automatic, label, replaced_by }: Checkpoint): string {
  if (!automatic) return label ?? "A checkpoint";
  return replaced_by?.startsWith("ckpt-") ? "Undo or restore" : `Replaced by ${replaced_by}`;
}

function Detail({
  checkpoint,
  next,
  ...place
}: Place & { checkpoint: Checkpoint; next?: Checkpoint }): JSX.Element {
  const { client, isReadOnly } = place;
  const { checkpoint_id: from, automatic, command } = checkpoint;
  const span: Span = { client, from, to: automatic ? next?.checkpoint_id : undefined };
  const pages = usePages<Change>(
    async (options) => {
      const page = await client.diff(from, { ...options, to: span.to, limit: 200 });
      return [page.changes, page.next_cursor];
    },
    [client, from, span.to],
  );
  const remove = (): void =>
    ask({
      title: "Delete this checkpoint",
      verb: "Delete",
      isDanger: true,
      body: <p>The files stay as they are.</p>,
      submit: () => client.deleteCheckpoint(from),
    });
  return (
    <section class="card" aria-label="Changes">
      <div class="bar">
        <h2 class="clip">{automatic ? "What changed" : "What has changed since"}</h2>
        {!automatic && (
          <button disabled={isReadOnly} onClick={remove}>
            Delete
          </button>
        )}
        <button
          class="primary"
          disabled={isReadOnly}
          onClick={() => askToUndo(place, from, automatic ? "Undo" : "Restore")}
        >
          <Icon name="undo" /> {automatic ? "Undo" : "Restore"}
        </button>
      </div>
      {command !== null && <pre class="command">{command}</pre>}
      <When loaded={pages}>
        {(changes) =>
          changes.length > 0 ? (
            <Changes changes={changes} span={span} />
          ) : (
            <Empty icon="check" title="No file differs" />
          )
        }
      </When>
      <More pages={pages} />
      <p class="footnote">
        From <code>{from}</code> to {span.to ? "the next checkpoint" : "now"}, with any uploads in between.
      </p>
    </section>
  );
}

export function askToUndo(
  { client, name }: Place,
  checkpointId: string,
  verb: string,
  onDone?: () => void,
): void {
  ask({
    title: `${verb} in ${name}`,
    verb,
    body: (
      <p>
        All files go back to how they were at that point, so every later change is taken back too. You can
        undo this from the history.
      </p>
    ),
    async submit() {
      await client.restoreCheckpoint(checkpointId);
      onDone?.();
      return "The files are as they were";
    },
  });
}

function askToKeep({ client }: Place): void {
  ask({
    title: "Make a checkpoint",
    verb: "Make checkpoint",
    body: (
      <Field label="Label" hint="It is made at once, and kept until you delete it.">
        <input name="label" maxLength={128} autocomplete="off" />
      </Field>
    ),
    submit: (form) => client.createCheckpoint(textIn(form, "label") || null).then(() => "Made a checkpoint"),
  });
}
