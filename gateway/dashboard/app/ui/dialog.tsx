import type { ComponentChildren, JSX } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { Form } from "./form.js";
import { reloadAll } from "./load.js";
import { Action } from "./parts.js";
import { Store, useStore } from "./store.js";
import { toast } from "./toast.js";

interface Question {
  title: string;
  body: ComponentChildren;
  /** The main button's text. */
  verb: string;
  isDanger?: boolean;
  /** What must be typed before the button works. */
  mustType?: string;
  /** Resolves to what to tell the user, if anything. Without it, the dialog only shows something. */
  submit?: (form: FormData) => Promise<string | void>;
}

const shown = new Store<(Question & { id: number }) | undefined>(undefined);
let lastId = 0;

/** Opens a dialog, in place of any that is open. */
export function ask(question: Question): void {
  shown.set({ ...question, id: ++lastId });
}

export function showSecret(title: string, secret: string, warning?: string | null): void {
  const copy = async (): Promise<string> => {
    getSelection()?.selectAllChildren(document.querySelector(".secret code")!);
    // Only a page on HTTPS or loopback has a clipboard.
    if (!isSecureContext) return "Selected. Press Ctrl-C to copy it";
    await navigator.clipboard.writeText(secret);
    return "Copied";
  };
  const body = (
    <>
      <p>Save it now. It is not shown again.</p>
      <div class="secret">
        <code>{secret}</code>
        <Action icon="copy" run={copy}>
          Copy
        </Action>
      </div>
      {warning && <p class="warning">{warning}</p>}
    </>
  );
  ask({ title, body, verb: "Done" });
}

export function Dialogs(): JSX.Element | null {
  const question = useStore(shown);
  return question ? <Dialog key={question.id} {...question} /> : null;
}

function Dialog({
  id,
  title,
  body,
  verb,
  isDanger,
  mustType,
  submit,
}: Question & { id: number }): JSX.Element {
  const dialog = useRef<HTMLDialogElement>(null);
  const [typed, setTyped] = useState("");
  useLayoutEffect(() => dialog.current?.showModal(), []);
  const close = (): void => dialog.current?.close();
  const onSubmit = async (form: FormData): Promise<void> => {
    const message = await submit?.(form);
    if (message) toast(message);
    close();
    reloadAll();
  };
  const buttons = (
    <>
      {submit && (
        <button type="button" onClick={close}>
          Cancel
        </button>
      )}
      <button
        class={isDanger ? "danger" : "primary"}
        disabled={mustType !== undefined && typed.trim() !== mustType}
      >
        {verb}
      </button>
    </>
  );
  return (
    <dialog
      ref={dialog}
      aria-labelledby="dialog-title"
      onClose={() => shown.value?.id === id && shown.set(undefined)}
    >
      <h2 id="dialog-title">{title}</h2>
      <Form submit={onSubmit} buttons={buttons}>
        {body}
        {mustType !== undefined && (
          <label class="field">
            <span>
              Type <code>{mustType}</code> to confirm
            </span>
            <input
              autocomplete="off"
              spellcheck={false}
              onInput={(event) => setTyped(event.currentTarget.value)}
            />
          </label>
        )}
      </Form>
    </dialog>
  );
}
