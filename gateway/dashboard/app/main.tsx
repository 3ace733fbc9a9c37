import { render, type JSX } from "preact";
import { ActivityPage } from "./activity/page.js";
import { ApprovePage } from "./admin/approve.js";
import { KeysPage } from "./admin/keys.js";
import { WebhookPage } from "./admin/webhook.js";
import { WebhooksPage } from "./admin/webhooks.js";
import { DocumentsPage } from "./documents/page.js";
import { NamespacesPage } from "./namespaces/list.js";
import { NamespacePage } from "./namespaces/page.js";
import { href, useRoute, type Route } from "./route.js";
import { SandboxesPage } from "./sandboxes/page.js";
import { session, type Session } from "./session/session.js";
import { NeedsKey, SignIn } from "./session/sign-in.js";
import { Shell } from "./shell.js";
import { Dialogs } from "./ui/dialog.js";
import { Empty } from "./ui/states.js";
import { useStore } from "./ui/store.js";
import { Toasts } from "./ui/toast.js";

function App(): JSX.Element {
  const current = useStore(session);
  const route = useRoute();
  if (!current) return <SignIn isApproval={route.names[0] === "approve"} />;
  const section = route.names[0] ?? (current.workspace ? "namespaces" : "keys");
  return (
    <>
      <Shell session={current} section={section}>
        <Page key={`${section}/${route.names[1]}`} session={current} section={section} route={route} />
      </Shell>
      <Dialogs />
      <Toasts />
    </>
  );
}

function Page({ session, section, route }: { session: Session; section: string; route: Route }): JSX.Element {
  const { workspace, admin } = session;
  const [, id] = route.names;
  if (section === "activity") return <ActivityPage session={session} />;
  if (section === "namespaces") {
    if (!workspace) return <NeedsKey scope="workspace" title="Namespaces" session={session} />;
    return id ? (
      <NamespacePage session={session} held={workspace} name={id} route={route} />
    ) : (
      <NamespacesPage held={workspace} />
    );
  }
  if (section === "sandboxes") {
    return workspace ? (
      <SandboxesPage held={workspace} />
    ) : (
      <NeedsKey scope="workspace" title="Sandboxes" session={session} />
    );
  }
  if (section === "documents") {
    return workspace ? (
      <DocumentsPage held={workspace} route={route} />
    ) : (
      <NeedsKey scope="workspace" title="Documents" session={session} />
    );
  }
  const title = { keys: "Keys", webhooks: "Webhooks", approve: "Approve a login" }[section];
  if (typeof title !== "string") {
    return (
      <Empty icon="alert" title="There is no such page">
        <a href={href([])}>Go to the start</a>
      </Empty>
    );
  }
  if (!admin) return <NeedsKey scope="admin" title={title} session={session} />;
  if (section === "keys") return <KeysPage held={admin} />;
  if (section === "approve") return <ApprovePage held={admin} code={route.query.get("code") ?? ""} />;
  return id ? <WebhookPage held={admin} id={id} /> : <WebhooksPage held={admin} />;
}

// A device login sends its user to /cli.
if (location.pathname === "/cli") {
  const code = new URLSearchParams(location.search).get("code") ?? "";
  history.replaceState(null, "", `/${href(["approve"], { code })}`);
}
render(<App />, document.body);
