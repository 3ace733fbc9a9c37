import type { ComponentChildren, JSX } from "preact";
import { useState } from "preact/hooks";
import { Problem } from "./states.js";

interface FormProps {
  /** If it rejects, the form stays and says why. The data names the button that was pressed. */
  submit: (form: FormData) => Promise<unknown>;
  buttons: ComponentChildren;
  children?: ComponentChildren;
}

export function Form({ submit, buttons, children }: FormProps): JSX.Element {
  const [state, setState] = useState<{ isBusy?: boolean; error?: unknown }>({});
  const onSubmit = (event: SubmitEvent): void => {
    event.preventDefault();
    if (state.isBusy) return;
    const form = new FormData(event.currentTarget as HTMLFormElement, event.submitter);
    setState({ isBusy: true });
    Promise.resolve(form)
      .then(submit)
      .then(
        () => setState({}),
        (error: unknown) => setState({ error }),
      );
  };
  return (
    <form class="form" onSubmit={onSubmit} aria-busy={state.isBusy}>
      {children}
      {state.error !== undefined && <Problem error={state.error} />}
      <div class="actions">{buttons}</div>
    </form>
  );
}
