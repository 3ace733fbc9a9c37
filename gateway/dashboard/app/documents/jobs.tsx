import type { JSX } from "preact";
import { useEffect } from "preact/hooks";
import type { DocumentJob, TroveClient } from "../sdk.js";
import { usePages } from "../ui/load.js";
import { Action, Badge, Table, Time } from "../ui/parts.js";
import { Empty, More, sentence, When } from "../ui/states.js";

const TONES = {
  queued: "plain",
  processing: "info",
  completed: "good",
  failed: "bad",
  cancelled: "warn",
} as const;
const REFRESH_MS = { busy: 1000, idle: 10_000 };

const isActive = ({ status }: DocumentJob): boolean => status === "queued" || status === "processing";

export function Jobs({
  documents,
  isReadOnly,
}: {
  documents: TroveClient["documents"];
  isReadOnly: boolean;
}): JSX.Element {
  const pages = usePages<DocumentJob>(
    async (options) => {
      const page = await documents.listJobs(options);
      return [page.jobs, page.next_cursor];
    },
    [documents],
  );
  useEffect(() => {
    const timer = setTimeout(
      () => pages.reload?.(),
      REFRESH_MS[pages.value?.some(isActive) ? "busy" : "idle"],
    );
    return () => clearTimeout(timer);
  }, [pages.value]);

  const row = (job: DocumentJob, index: number, all: DocumentJob[]): JSX.Element => {
    const { id, file_id, filename, status, current_step, error, processing_duration_ms: ms } = job;
    const mayRetry = status !== "completed" && all.findIndex((one) => one.file_id === file_id) === index;
    return (
      <tr key={id}>
        <td class="wide">
          <bdi class="name clip">{filename}</bdi>
          {error && <p class="cause muted">{sentence(error)}</p>}
        </td>
        <td class="muted">{job.space}</td>
        <td>
          <Badge tone={TONES[status]}>{status === "processing" ? current_step : status}</Badge>
        </td>
        <td class="muted">{job.provider}</td>
        <td class="muted">{ms === null ? "" : `${(ms / 1000).toFixed(1)} s`}</td>
        <td class="muted">
          <Time at={`${job.created_at.replace(" ", "T")}Z`} />
        </td>
        <td class="row-actions">
          {isReadOnly ? null : isActive(job) ? (
            <Action run={() => documents.cancelJob(id).then(() => {})}>Cancel</Action>
          ) : (
            mayRetry && <Action run={() => documents.retryJob(id).then(() => {})}>Retry</Action>
          )}
        </td>
      </tr>
    );
  };
  return (
    <section class="card" aria-label="Jobs">
      <div class="bar">
        <h2>Jobs</h2>
      </div>
      <When loaded={pages}>
        {(all) =>
          all.length > 0 ? (
            <Table columns={["File", "Namespace", "Status", "Provider", "Took", "Queued", ""]}>
              {all.map(row)}
            </Table>
          ) : (
            <Empty icon="file" title="No documents yet">
              <p>Index a file of a namespace here, or from a terminal:</p>
              <pre>trove index -n my-agent reports/q3.pdf</pre>
            </Empty>
          )
        }
      </When>
      <More pages={pages} />
    </section>
  );
}
