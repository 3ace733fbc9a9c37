import type { JSX } from "preact";
import { useMemo } from "preact/hooks";
import type { Route } from "../route.js";
import { clientOf, type HeldKey } from "../session/session.js";
import { ask } from "../ui/dialog.js";
import { Icon } from "../ui/icon.js";
import { Field, Header, NAMESPACE_INPUT, textIn } from "../ui/parts.js";
import { Jobs } from "./jobs.js";
import { Search } from "./search.js";

export function DocumentsPage({ held, route }: { held: HeldKey; route: Route }): JSX.Element {
  const { documents } = useMemo(() => clientOf(held), [held]);
  const add = (): void =>
    ask({
      title: "Index a file",
      verb: "Index",
      body: (
        <>
          <Field label="Namespace">
            <input name="namespace" required defaultValue={held.me.namespace ?? ""} {...NAMESPACE_INPUT} />
          </Field>
          <Field
            label="Path"
            hint="A PDF, an Office file, an image, HTML, CSV or text. Later changes to it are followed."
          >
            <input name="path" required autocomplete="off" placeholder="reports/q3.pdf" />
          </Field>
        </>
      ),
      async submit(form) {
        await clientOf(held, textIn(form, "namespace")).documents.index(textIn(form, "path"));
        return `Queued ${textIn(form, "path")}`;
      },
    });
  return (
    <>
      <Header
        title="Documents"
        about="Files that were turned into markdown, to be searched by words and by meaning."
      >
        <button class="primary" disabled={held.me.read_only} onClick={add}>
          <Icon name="plus" /> Index a file
        </button>
      </Header>
      <Search held={held} query={route.query} />
      <Jobs documents={documents} isReadOnly={held.me.read_only} />
    </>
  );
}
