import type { JSX } from "preact";
import { useState } from "preact/hooks";
import { workspaceOf, type HeldKey } from "../session/session.js";
import { Form } from "../ui/form.js";
import { Field, Header, textIn } from "../ui/parts.js";
import { Empty } from "../ui/states.js";
import { ExpiryField, NarrowingFields, narrowingIn } from "./narrowing.js";

export function ApprovePage({ held, code }: { held: HeldKey; code: string }): JSX.Element {
  const [verdict, setVerdict] = useState<"approved" | "denied">();
  const decide = async (form: FormData): Promise<void> => {
    const admin = workspaceOf(held);
    const isDenied = form.get("verdict") === "deny";
    if (isDenied) await admin.denyLogin(textIn(form, "code"));
    else await admin.approveLogin(textIn(form, "code"), narrowingIn(form));
    setVerdict(isDenied ? "denied" : "approved");
  };
  const buttons = (
    <>
      <button class="primary" name="verdict" value="approve">
        Approve
      </button>
      <button name="verdict" value="deny">
        Deny
      </button>
    </>
  );
  return (
    <>
      <Header
        title="Approve a login"
        about="A program that runs trove login shows a code, and waits for a key."
      />
      <div class="card padded narrow">
        {verdict ? (
          <Empty icon={verdict === "approved" ? "check" : "close"} title={`The login is ${verdict}`}>
            <p>
              {verdict === "approved" ? "The program has its key in a moment." : "The program gets no key."}{" "}
              You can close this page.
            </p>
          </Empty>
        ) : (
          <Form submit={decide} buttons={buttons}>
            <p class="warning">
              Go on only if your own terminal shows this code. Whoever has that terminal gets a key to your
              files.
            </p>
            <Field label="Code">
              <input
                class="code"
                name="code"
                required
                autocomplete="off"
                spellcheck={false}
                placeholder="XXXX-XXXX"
                defaultValue={code}
              />
            </Field>
            <ExpiryField />
            <NarrowingFields />
          </Form>
        )}
      </div>
    </>
  );
}
