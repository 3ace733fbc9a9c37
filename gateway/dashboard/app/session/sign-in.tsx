import type { JSX } from "preact";
import { useEffect, useRef } from "preact/hooks";
import type { Identity } from "../sdk.js";
import { Form } from "../ui/form.js";
import { Action, Field, Header, textIn } from "../ui/parts.js";
import { Empty, Problem } from "../ui/states.js";
import { useStore } from "../ui/store.js";
import { addKey, farewell, mintWorkspaceKey, signIn, type Session } from "./session.js";

function KeyField({ label }: { label: string }): JSX.Element {
  const input = useRef<HTMLInputElement>(null);
  useEffect(() => input.current?.focus(), []);
  return (
    <Field label={label}>
      <input ref={input} name="key" type="password" required autocomplete="off" placeholder="trove-sk-…" />
    </Field>
  );
}

export function SignIn({ isApproval }: { isApproval: boolean }): JSX.Element {
  const reason = useStore(farewell);
  useEffect(() => void (document.title = "Sign in · troved"), []);
  return (
    <main class="sign-in">
      <div class="card padded">
        <img src="/dashboard/icon.svg" alt="" />
        <h1>Sign in to troved</h1>
        <p class="muted">
          {isApproval
            ? "A program asks for a key. Sign in with an admin key to approve it."
            : "An API key opens files and commands. An admin key opens keys and webhooks."}
        </p>
        {reason && <Problem error={reason} />}
        <Form
          submit={(form) => signIn(textIn(form, "key"), form.has("remember"))}
          buttons={<button class="primary">Sign in</button>}
        >
          <KeyField label="Key" />
          <label class="check">
            <input name="remember" type="checkbox" /> Stay signed in on this device
          </label>
        </Form>
      </div>
      <p class="muted">
        The server showed both keys at its first start.
        <br />
        <code>troved key reset-admin</code> makes a new admin key.
      </p>
    </main>
  );
}

/** Stands in for a page that the session's key cannot open. */
export function NeedsKey({
  scope,
  title,
  session,
}: {
  scope: Identity["scope"];
  title: string;
  session: Session;
}): JSX.Element {
  const label = scope === "admin" ? "Admin key" : "API key";
  const { admin } = session;
  const buttons = (
    <>
      {admin && <Action run={() => mintWorkspaceKey(admin)}>Make one for 12 hours</Action>}
      <button class="primary">Continue</button>
    </>
  );
  return (
    <>
      <Header title={title} />
      <div class="card">
        <Empty icon="key" title={`This page needs an ${scope === "admin" ? "admin" : "API"} key`}>
          <p>
            An admin key manages the workspace and cannot touch files. An API key is the reverse. This tab can
            hold both.
          </p>
          <Form submit={(form) => addKey(textIn(form, "key"), scope)} buttons={buttons}>
            <KeyField label={label} />
          </Form>
        </Empty>
      </div>
    </>
  );
}
