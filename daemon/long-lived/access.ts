import { isDeepStrictEqual } from "node:util";
import type { HandlerContext } from "@connectrpc/connect";
import { refusal } from "../../proto/wire/errors.js";
import { actorOf, callerOf } from "../access/authenticate.js";
import { authorizeNamespaces } from "../access/authorize.js";
import type { LiveCalls } from "../access/live-calls.js";
import type { LongLived } from "./lifecycle.js";
import type { Runtime } from "./runtime.js";
import type { Sandboxes } from "./sandboxes.js";

/** The one way from a call to a sandbox. */
export class SandboxAccess {
  constructor(
    private readonly sandboxes: Sandboxes,
    private readonly calls: LiveCalls,
  ) {}

  /** One that the caller may not use is not there. */
  find({ sandboxId }: { sandboxId: string }, context: HandlerContext): LongLived {
    const { workspaceId, name: lock } = authorizeNamespaces(context);
    const sandbox = this.sandboxes.find(sandboxId);
    if (sandbox?.record.workspaceId === workspaceId && (!lock || sandbox.record.namespace === lock))
      return sandbox;
    throw refusal("not_found", "there is no such sandbox");
  }

  /** For a call that only looks. A read-only key wakes no sandbox. */
  look(sandbox: LongLived, context: HandlerContext): Promise<Runtime> {
    return sandbox.awake(actorOf(context), !callerOf(context).readOnly);
  }

  /** For a call that gives it code, input or files, any of which could make it use its network. */
  async use(sandbox: LongLived, context: HandlerContext): Promise<Runtime> {
    const key = callerOf(context);
    const { network } = sandbox.record;
    if (key.network !== undefined && network !== "none" && !isDeepStrictEqual(key.network, network))
      throw refusal("forbidden", "this key may reach less of the network than the sandbox does");
    const runtime = await this.look(sandbox, context);
    // The key may have been revoked meanwhile.
    if (context.signal.aborted) throw refusal("canceled", "the call was canceled");
    runtime.endWith(key, this.calls);
    return runtime;
  }
}
