import type { JSX } from "preact";
import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import { counted, type ExecEvent } from "../sdk.js";
import { Icon } from "../ui/icon.js";
import { reloadAll } from "../ui/load.js";
import { Badge } from "../ui/parts.js";
import { Empty, Problem } from "../ui/states.js";
import { Changes } from "./changes.js";
import { askToUndo } from "./history.js";
import type { Place } from "./place.js";

const KEPT = { runs: 30, chars: 200_000, pieces: 1000, changes: 12 };
const TIMEOUTS = { "30 s": 30_000, "2 min": 120_000, "10 min": 600_000 };

interface Run {
  id: number;
  command: string;
  dryRun: boolean;
  output: { type: "stdout" | "stderr"; data: string }[];
  isCut?: boolean;
  result?: Extract<ExecEvent, { type: "result" }>;
  error?: unknown;
  isUndone?: boolean;
  stop: AbortController;
}

const isRunning = (run: Run): boolean => !run.result && run.error === undefined;

export function CommandBox({ isShown, ...place }: Place & { isShown: boolean }): JSX.Element {
  const runs = useRef<Run[]>([]).current;
  const [, setState] = useState({});
  const redraw = (): void => setState({});
  const [input, screen] = [useRef<HTMLTextAreaElement>(null), useRef<HTMLDivElement>(null)];
  const view = useRef({ recalled: 0, isAtEnd: true }).current;
  const running = runs.find(isRunning);
  useEffect(() => () => runs.forEach(({ stop }) => stop.abort()), []);
  useEffect(() => input.current?.focus(), [isShown]);
  useLayoutEffect(() => void (view.isAtEnd && screen.current?.scrollTo(0, screen.current.scrollHeight)));

  const start = async (form: FormData): Promise<void> => {
    const command = input.current!.value;
    if (runs.some(isRunning) || command.trim() === "") return;
    const run: Run = {
      id: (runs.at(-1)?.id ?? 0) + 1,
      command,
      dryRun: form.has("dry"),
      output: [],
      stop: new AbortController(),
    };
    if (runs.push(run) > KEPT.runs) runs.shift();
    [input.current!.value, view.recalled, view.isAtEnd] = ["", 0, true];
    redraw();
    try {
      const options = { dryRun: run.dryRun, timeoutMs: Number(form.get("timeout")), signal: run.stop.signal };
      for await (const event of place.client.execStream(command, options)) {
        if (event.type === "result") run.result = event;
        else append(run, event);
        redraw();
      }
    } catch (error) {
      run.error = error;
    }
    redraw();
    reloadAll();
  };
  const onKeyDown = (event: KeyboardEvent): void => {
    const field = input.current!;
    const step = event.key === "ArrowUp" ? 1 : event.key === "ArrowDown" ? -1 : 0;
    const isRecalling = step !== 0 && field.value === (runs[runs.length - view.recalled]?.command ?? "");
    const isSending = event.key === "Enter" && !event.shiftKey && !event.isComposing;
    if (isRecalling || isSending) event.preventDefault();
    if (isSending) field.form?.requestSubmit();
    if (!isRecalling) return;
    view.recalled = Math.min(Math.max(view.recalled + step, 0), runs.length);
    field.value = runs[runs.length - view.recalled]?.command ?? "";
  };

  return (
    <section class="card console" aria-label="Command" hidden={!isShown}>
      <div
        class="screen"
        role="log"
        tabIndex={0}
        ref={screen}
        onScroll={({ currentTarget: box }) =>
          (view.isAtEnd = box.scrollHeight - box.scrollTop - box.clientHeight < 40)
        }
      >
        {runs.length === 0 && (
          <Empty icon="terminal" title="Run a command">
            <p>Each runs in a new bash, in a sandbox on these files. Whatever it changes can be undone.</p>
          </Empty>
        )}
        {runs.map((run) => (
          <RunItem
            key={run.id}
            run={run}
            undo={(id) => askToUndo(place, id, "Undo", () => ((run.isUndone = true), redraw()))}
          />
        ))}
      </div>
      <form onSubmit={(event) => (event.preventDefault(), void start(new FormData(event.currentTarget)))}>
        <textarea
          ref={input}
          rows={1}
          aria-label="Shell command"
          placeholder="ls -la"
          spellcheck={false}
          autocapitalize="off"
          onKeyDown={onKeyDown}
        />
        <label class="check">
          <input name="dry" type="checkbox" /> Dry run
        </label>
        <select name="timeout" aria-label="Time limit">
          {Object.entries(TIMEOUTS).map(([title, ms]) => (
            <option key={ms} value={ms}>
              {title}
            </option>
          ))}
        </select>
        {running ? (
          <button
            key="stop"
            type="button"
            class="danger"
            onClick={() => running.stop.abort(new Error("you stopped the command"))}
          >
            Stop
          </button>
        ) : (
          <button key="run" class="primary">
            Run
          </button>
        )}
      </form>
    </section>
  );
}

/** Keeps the end of the output. */
function append(run: Run, { type, data }: Run["output"][number]): void {
  const { output } = run;
  const last = output.at(-1);
  if (last?.type === type) last.data += data;
  else output.push({ type, data });
  let excess = output.reduce((sum, piece) => sum + piece.data.length, 0) - KEPT.chars;
  while (excess > 0 || output.length > KEPT.pieces) {
    run.isCut = true;
    if (excess > 0 && output[0]!.data.length > excess)
      [output[0]!.data, excess] = [output[0]!.data.slice(excess), 0];
    else excess -= output.shift()!.data.length;
  }
}

function RunItem({ run, undo }: { run: Run; undo: (checkpointId: string) => void }): JSX.Element {
  const { command, output, result, error } = run;
  const ending = result?.timed_out
    ? "timed out"
    : result?.killed_by
      ? `out of ${result.killed_by}`
      : `exit ${result?.exit_code}`;
  const hidden = (result?.changes.length ?? 0) - KEPT.changes;
  return (
    <article class="run">
      <header>
        <pre class="command">{command}</pre>
        {run.dryRun && <Badge tone="info">dry run</Badge>}
        {isRunning(run) && <Badge tone="warn">running</Badge>}
        {result && <span class="muted">{result.duration_ms} ms</span>}
        {result && <Badge tone={result.exit_code === 0 ? "good" : "bad"}>{ending}</Badge>}
        {result?.checkpoint_id && (
          <button disabled={run.isUndone} onClick={() => undo(result.checkpoint_id!)}>
            <Icon name="undo" /> {run.isUndone ? "Undone" : "Undo"}
          </button>
        )}
      </header>
      {run.isCut && <p class="footnote">Only the end of the output is shown.</p>}
      {output.length > 0 && (
        <pre class="output">
          {output.map(({ type, data }, index) => (
            <span key={index} class={type}>
              {data}
            </span>
          ))}
        </pre>
      )}
      {result && result.changes.length > 0 && <Changes changes={result.changes.slice(0, KEPT.changes)} />}
      {hidden > 0 && (
        <p class="footnote">{`And ${result?.changes_truncated ? "over " : ""}${counted(hidden, "more change")}.`}</p>
      )}
      {error !== undefined && <Problem error={error} />}
    </article>
  );
}
