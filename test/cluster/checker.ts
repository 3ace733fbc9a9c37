import type { Call } from "./history.js";

export interface Outcome {
  calls: Call[];
  /** By namespace: the lines of `log`, and the names of the files that hold their own name. */
  files: Record<string, { log: string[]; written: string[] }>;
  /** Each change of a namespace's owner as the database made it, in order. */
  placements: { namespace: string; host: string; fence: number; atMs: number }[];
  /** Each call's token, with a host whose storage node did work for it, and when. */
  served: { token: string; host: string; atMs: number }[];
  feed: { id: string; type: string; namespace?: string; data: { path?: string; command?: string } }[];
  streamed: { id: string }[];
}

/** All that is wrong with a run in which nothing acknowledged may be lost. */
export function check(outcome: Outcome) {
  return [oneOwner, noLoss, noGap, revoked].flatMap((rule) => [...rule(outcome)]);
}

const acknowledged = (calls, kind) =>
  calls.filter((call) => call.status === 200 && (!kind || call.kind === kind));

function* oneOwner({ calls, placements, served }: Outcome) {
  for (const [index, { namespace, fence }] of placements.entries())
    if (
      placements.slice(0, index).some((earlier) => earlier.namespace === namespace && earlier.fence >= fence)
    )
      yield `two owners: ${namespace} had fence ${fence} after one as high`;
  for (const { token, namespace } of acknowledged(calls)) {
    const work = served.findLast((one) => one.token === token);
    const owner = placements.findLast((one) => one.namespace === namespace && one.atMs <= work?.atMs);
    if (!work || work.host !== owner?.host)
      yield `two owners: ${work?.host} answered ${token} while ${owner?.host} had ${namespace}`;
  }
}

function* noLoss({ calls, files }: Outcome) {
  for (const { token, namespace } of acknowledged(calls, "write"))
    if (!files[namespace].written.includes(token)) yield `lost: the write ${token}`;
  // Each append says which line it wrote, so a second owner's would take a line that is taken.
  for (const { token, namespace, body } of acknowledged(calls, "append")) {
    const place = files[namespace].log.indexOf(token) + 1;
    if (place === 0 || place > Number(body.stdout))
      yield `lost: the append ${token}, which saw ${Number(body.stdout)} lines and is at ${place}`;
  }
  for (const { log } of Object.values(files)) if (new Set(log).size < log.length) yield "a command ran twice";
  for (const read of acknowledged(calls, "read")) {
    const lines = read.body.content.split("\n");
    for (const { token, namespace, endMs } of acknowledged(calls, "append"))
      if (namespace === read.namespace && endMs < read.startMs && !lines.includes(token))
        yield `stale: the read ${read.token} lacks ${token}`;
  }
}

function* noGap({ calls, files, feed, streamed }: Outcome) {
  const differsAt = feed.findIndex(({ id }, index) => streamed[index]?.id !== id);
  if (differsAt >= 0 || streamed.length !== feed.length)
    yield `gap: the stream has ${streamed.length} events and the log ${feed.length}; they part at ${differsAt}`;
  for (const { kind, token, namespace, status } of calls) {
    const own = feed.filter((event) => event.namespace === namespace);
    const count = own.filter(({ type, data }) =>
      kind === "write"
        ? data.path === `workspace/${token}`
        : type === "exec.completed" && data.command.startsWith(`echo ${token} `),
    ).length;
    if (kind === "write" && count !== Number(files[namespace].written.includes(token)))
      yield `gap: the write ${token} has ${count} events`;
    if (kind === "append" && (count > 1 || (status === 200 && count === 0)))
      yield `gap: the command ${token} has ${count} events`;
  }
}

function* revoked({ calls }: Outcome) {
  for (const { token } of acknowledged(calls, "revoked")) yield `revoked: the key was accepted for ${token}`;
}
