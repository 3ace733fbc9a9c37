import type { Client } from "@connectrpc/connect";
import type { ResidenceService } from "../../proto/gen/troved/storage/v1/residences_pb.js";
import { refusal } from "../../proto/wire/errors.js";
import type { Actor } from "../../proto/wire/events.js";
import type { LiveCalls } from "../access/live-calls.js";
import { RECORDED_CHARS, type MountSession } from "../exec/mount-session.js";
import type { KeyRecord } from "../keys/key-store.js";
import { Freezer } from "../sandbox/cgroups/freezer.js";
import type { Sandbox } from "../sandbox/sandbox.js";
import { AgentLink } from "./agent-link.js";
import type { Notice } from "./agent/protocol.js";
import type { SandboxRecord } from "./sandbox-store.js";

export type Residences = Client<typeof ResidenceService>;

/** Why a sandbox's processes ended. */
export type EndCause = "shutdown" | "restart" | "deleted" | "revoked" | "memory" | "killed";

const COMPLAINT_MAX_CHARS = 2000;

interface Author {
  command: string;
  actor: Actor;
  checkpointId?: string;
}

/** A long-lived sandbox's processes, from one start to their end. */
export class Runtime {
  readonly agent: AgentLink;
  /** Resolves when no process is left, and all that they wrote is durable. */
  readonly ended: Promise<EndCause>;
  /** What the agent wrote to its stderr. */
  complaint = "";
  private readonly over = new AbortController();
  private readonly freezer?: Freezer;
  private readonly keyIds = new Set<string>();
  /** Those whose work is under way. Changes are credited to the last. */
  private readonly authors: Author[] = [];
  private lastCut: Promise<Author | undefined> = Promise.resolve(undefined);
  private cause?: EndCause;
  /** The kernel has killed a process for want of memory, and the agent has lived to tell. */
  private hasSurvivedShortage = false;

  private constructor(
    readonly sandbox: Sandbox,
    private readonly residences: Residences,
    private readonly residenceId: string,
    onNotice: (notice: Notice) => void,
  ) {
    this.freezer = Freezer.of(sandbox.cgroup.places);
    const onFault = (): void => void this.end("killed");
    this.agent = new AgentLink({
      input: sandbox.connect(),
      resume: () => sandbox.resume(),
      onNotice: (notice) => {
        if (notice.type === "exited" && notice.signal === "SIGKILL" && !this.cause)
          this.hasSurvivedShortage ||= sandbox.cgroup.limitHit() === "memory";
        onNotice(notice);
      },
      onFault,
    });
    this.ended = this.live();
  }

  static async start(
    session: MountSession,
    residences: Residences,
    { id: sandboxId, workspaceId, namespace: name, network, memoryBytes }: SandboxRecord,
    onNotice: (notice: Notice) => void,
  ): Promise<Runtime> {
    const opening = { sessionId: session.id, namespace: { workspaceId, name }, sandboxId };
    const { residenceId, view, ownDirectory } = await residences.openResidence(opening);
    try {
      const { directory, uid, gid, bindAlias } = view!;
      const tenancy = { namespace: `${workspaceId}/${name}`, network, readOnly: false };
      const sandbox = await session.launcher.start({
        directory,
        uid,
        gid,
        bindAlias,
        ...tenancy,
        resident: { ownDirectory, memoryBytes },
      });
      return new Runtime(sandbox, residences, residenceId, onNotice);
    } catch (error) {
      await residences.closeResidence({ residenceId }).catch(() => {});
      throw error;
    }
  }

  /** Aborts at its end. */
  get signal(): AbortSignal {
    return this.over.signal;
  }

  get isEnding(): boolean {
    return this.cause !== undefined;
  }

  end(cause: EndCause): Promise<EndCause> {
    this.cause ??= cause;
    this.agent.close(endedError());
    this.sandbox.kill();
    this.freezer?.thaw();
    return this.ended;
  }

  async freeze(): Promise<void> {
    if (!this.freezer) return this.agent.call("signalAll", { signal: "SIGSTOP" });
    if (!(await this.freezer.freeze()))
      throw refusal("unavailable", "a process would not stop in time; try again");
  }

  async thaw(): Promise<void> {
    if (this.freezer) this.freezer.thaw();
    else await this.agent.call("signalAll", { signal: "SIGCONT" });
  }

  /** A process can hide from any list, so all of them end with a key that has given the sandbox work. */
  endWith({ id, hash, expiresAtMs }: KeyRecord, calls: LiveCalls): void {
    if (this.keyIds.has(id)) return;
    this.keyIds.add(id);
    const call = calls.begin(hash, this.signal, { cutOff: () => {} });
    call.signal.addEventListener("abort", () => call.refusal && void this.end("revoked"));
    if (expiresAtMs !== undefined) call.expireAt(expiresAtMs);
  }

  /**
   * Credits the workspace's changes to `command`, until the returned function is called. That resolves when they are
   * durable, with the checkpoint before them if there are any.
   */
  async credit(command: string, actor: Actor): Promise<() => Promise<string | undefined>> {
    const author: Author = { command: command.slice(0, RECORDED_CHARS), actor };
    let done: Promise<string | undefined> | undefined;
    const finish = async (): Promise<string | undefined> => {
      this.authors.splice(this.authors.indexOf(author), 1);
      await this.cut();
      return author.checkpointId;
    };
    this.authors.push(author);
    await this.cut().catch((error: unknown) => {
      this.authors.splice(this.authors.indexOf(author), 1);
      throw error;
    });
    return () => (done ??= finish());
  }

  /** One at a time, so that each answer is known to be about the span before it. */
  cut(): Promise<unknown> {
    const { residenceId, residences, sandbox } = this;
    const cut = this.lastCut.then(async (last) => {
      if (this.cause) throw endedError();
      const next = this.authors.at(-1);
      const request = {
        residenceId,
        pidNamespace: BigInt(sandbox.pidNamespace),
        command: next?.command,
        actor: next?.actor,
      };
      const { checkpointId } = await residences.cutResidence(request);
      if (last && checkpointId) last.checkpointId ??= checkpointId;
      return next;
    });
    this.lastCut = cut.catch(() => undefined);
    return cut;
  }

  private async live(): Promise<EndCause> {
    const { sandbox, residences, residenceId } = this;
    const ending = sandbox.run((stream, data) => {
      if (stream === "stdout") return this.agent.receive(data);
      return (this.complaint += data.toString()).length < COMPLAINT_MAX_CHARS;
    });
    const cause = await ending.then(
      ({ killedBy }): EndCause => (killedBy === "memory" && !this.hasSurvivedShortage ? "memory" : "killed"),
      (): EndCause => "restart",
    );
    this.cause ??= cause;
    this.agent.close(endedError());
    sandbox.discard();
    await sandbox.gone;
    // If the storage node is gone, its next start reports the changes.
    await residences.closeResidence({ residenceId }).catch(() => {});
    this.over.abort();
    return this.cause;
  }
}

function endedError(): Error {
  return refusal("unavailable", "the sandbox's processes have ended");
}
