import type { JSX } from "preact";
import type { Session } from "../session/session.js";
import { Header } from "../ui/parts.js";
import { Feed } from "./feed.js";

export function ActivityPage({ session }: { session: Session }): JSX.Element {
  return (
    <>
      <Header title="Activity" about="What happens in the workspace, as it happens." />
      <Feed held={session.any} />
    </>
  );
}
