import type { JSX } from "preact";
import { go, href } from "../route.js";
import type { TroveAdminClient, WebhookMetadata } from "../sdk.js";
import { workspaceOf, type HeldKey } from "../session/session.js";
import { ask, showSecret } from "../ui/dialog.js";
import { useLoad } from "../ui/load.js";
import { Action, Header } from "../ui/parts.js";
import { Empty, When } from "../ui/states.js";
import { Deliveries } from "./deliveries.js";
import { Health, scopeOf, WebhookFields, webhookIn } from "./webhook-fields.js";

export function WebhookPage({ held, id }: { held: HeldKey; id: string }): JSX.Element {
  const loaded = useLoad((signal) => workspaceOf(held).listWebhooks({ signal }), [held]);
  return (
    <When loaded={loaded}>
      {(all) => {
        const webhook = all.find(({ webhook_id }) => webhook_id === id);
        return webhook ? (
          <>
            <About admin={workspaceOf(held)} webhook={webhook} />
            <Deliveries held={held} id={id} />
          </>
        ) : (
          <Empty icon="send" title="There is no such webhook">
            <a href={href(["webhooks"])}>See all webhooks</a>
          </Empty>
        );
      }}
    </When>
  );
}

function About({ admin, webhook }: { admin: TroveAdminClient; webhook: WebhookMetadata }): JSX.Element {
  const { webhook_id: id, url, description, enabled, warning } = webhook;
  const test = async (): Promise<string> => {
    const { ok, status, error, duration_ms } = await admin.testWebhook(id);
    if (!ok) throw new Error(`the test failed: ${error}`);
    return `The endpoint answered ${status} in ${duration_ms} ms`;
  };
  const edit = (): void =>
    ask({
      title: "Edit webhook",
      verb: "Save",
      body: <WebhookFields webhook={webhook} />,
      submit: (form) => admin.updateWebhook(id, webhookIn(form)).then(() => "Saved"),
    });
  const rotate = (): void =>
    ask({
      title: "Rotate the secret",
      verb: "Rotate",
      isDanger: true,
      body: (
        <p>
          Every attempt from now on is signed with the new secret. Those that your receiver refuses meanwhile
          are retried.
        </p>
      ),
      submit: async () =>
        showSecret("The new signing secret", (await admin.rotateWebhookSecret(id)).signing_secret),
    });
  const remove = (): void =>
    ask({
      title: "Delete this webhook",
      verb: "Delete",
      isDanger: true,
      body: <p>Its pending deliveries and its history are deleted too.</p>,
      submit: () => admin.deleteWebhook(id).then(() => go(["webhooks"])),
    });
  const about = (
    <>
      <Health {...webhook} /> {scopeOf(webhook)}
      {description && <bdi> · {description}</bdi>}
    </>
  );
  return (
    <>
      <Header title={url} above={<a href={href(["webhooks"])}>Webhooks</a>} about={about}>
        <button onClick={edit}>Edit</button>
        <Action
          run={() =>
            admin.updateWebhook(id, { enabled: !enabled }).then(() => (enabled ? "Disabled" : "Enabled"))
          }
        >
          {enabled ? "Disable" : "Enable"}
        </Action>
        <button onClick={rotate}>Rotate secret</button>
        <button onClick={remove}>Delete</button>
        <Action class="primary" icon="send" run={test}>
          Send a test
        </Action>
      </Header>
      {warning && <p class="warning">{warning}</p>}
    </>
  );
}
