import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { patchOf, relativePath, type Change, type TroveClient } from "../sdk.js";
import { Icon } from "../ui/icon.js";
import { useLoad } from "../ui/load.js";
import { Badge } from "../ui/parts.js";
import { When } from "../ui/states.js";

const TONES = { created: "good", modified: "warn", deleted: "bad" } as const;
const LINE_CLASSES: Record<string, string | undefined> = { "+": "added", "-": "removed", "@": "hunk" };
const LINES_MAX = 2000;

/** Two states of a namespace. Without `to`, the second is the live one. */
export interface Span {
  client: TroveClient;
  from: string;
  to?: string;
}

/** With a `span`, each file opens to show its lines. */
export function Changes({ changes, span }: { changes: Change[]; span?: Span }): JSX.Element {
  const firstFile = changes.find(({ is_dir }) => !is_dir);
  return (
    <ul class="changes">
      {changes.map((change) => (
        <ChangeItem
          key={change.path}
          change={change}
          span={change.is_dir ? undefined : span}
          isFirst={change === firstFile}
        />
      ))}
    </ul>
  );
}

function ChangeItem({
  change,
  span,
  isFirst,
}: {
  change: Change;
  span?: Span;
  isFirst: boolean;
}): JSX.Element {
  const [isOpen, setOpen] = useState(isFirst);
  const title = (
    <>
      <Badge tone={TONES[change.change]}>{change.change}</Badge>
      <code class="clip">
        <bdi>{`${relativePath(change.path)}${change.is_dir ? "/" : ""}`}</bdi>
      </code>
    </>
  );
  return (
    <li>
      {span ? (
        <button class="line" aria-expanded={isOpen} onClick={() => setOpen(!isOpen)}>
          {title} <Icon name="chevron" />
        </button>
      ) : (
        <div class="line">{title}</div>
      )}
      {span && isOpen && <Patch change={change} {...span} />}
    </li>
  );
}

function Patch({ change, client, from, to }: Span & { change: Change }): JSX.Element {
  const loaded = useLoad(
    (signal) => patchOf(client, change, { from, to, signal }),
    [client, change.path, from, to],
  );
  return (
    <When loaded={loaded}>
      {(lines) => (
        <pre class="patch" tabIndex={0}>
          {lines.slice(0, LINES_MAX).map((line, index) => (
            <span key={index} class={LINE_CLASSES[line[0] ?? ""]}>
              {line}
            </span>
          ))}
          {lines.length > LINES_MAX && <span class="hunk">{lines.length - LINES_MAX} more lines</span>}
        </pre>
      )}
    </When>
  );
}
