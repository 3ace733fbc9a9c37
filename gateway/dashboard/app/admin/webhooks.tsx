import type { JSX } from "preact";
import { href } from "../route.js";
import type { WebhookMetadata } from "../sdk.js";
import { workspaceOf, type HeldKey } from "../session/session.js";
import { ask, showSecret } from "../ui/dialog.js";
import { Icon } from "../ui/icon.js";
import { useLoad } from "../ui/load.js";
import { Header, Table, Time } from "../ui/parts.js";
import { Empty, When } from "../ui/states.js";
import { Health, scopeOf, WebhookFields, webhookIn } from "./webhook-fields.js";

export function WebhooksPage({ held }: { held: HeldKey }): JSX.Element {
  const loaded = useLoad((signal) => workspaceOf(held).listWebhooks({ signal }), [held]);
  const create = (): void =>
    ask({
      title: "New webhook",
      verb: "Create webhook",
      body: <WebhookFields />,
      async submit(form) {
        const { url, ...options } = webhookIn(form);
        const { signing_secret, warning } = await workspaceOf(held).createWebhook(url, options);
        showSecret("Its signing secret", signing_secret, warning);
      },
    });
  return (
    <>
      <Header title="Webhooks" about="Signed events, sent to your backend at least once.">
        <button class="primary" onClick={create}>
          <Icon name="plus" /> New webhook
        </button>
      </Header>
      <div class="card">
        <When loaded={loaded}>
          {(webhooks) =>
            webhooks.length > 0 ? (
              <Table columns={["Endpoint", "Gets", "State", "Pending", "Last attempt"]}>
                {webhooks.map(row)}
              </Table>
            ) : (
              <Empty icon="send" title="No webhooks yet">
                <p>
                  Add a URL to hear when an agent writes a file or finishes a command. To try a receiver on
                  your own machine:
                </p>
                <pre>trove webhooks listen --secret test</pre>
              </Empty>
            )
          }
        </When>
      </div>
    </>
  );
}

function row(webhook: WebhookMetadata): JSX.Element {
  const { webhook_id, url, description, pending_deliveries, last_delivery_at } = webhook;
  return (
    <tr key={webhook_id}>
      <td class="wide">
        <a class="name clip" href={href(["webhooks", webhook_id])}>
          {url}
        </a>
        {description && <bdi class="muted clip">{description}</bdi>}
      </td>
      <td class="muted">{scopeOf(webhook)}</td>
      <td>
        <Health {...webhook} />
      </td>
      <td>{pending_deliveries.toLocaleString()}</td>
      <td class="muted">{last_delivery_at ? <Time at={last_delivery_at} /> : "Never"}</td>
    </tr>
  );
}
