import type { JSX } from "preact";
import { go, href } from "../route.js";
import type { Passage, SearchOptions } from "../sdk.js";
import { clientOf, type HeldKey } from "../session/session.js";
import { Icon } from "../ui/icon.js";
import { reloadAll, useLoad } from "../ui/load.js";
import { Badge, NAMESPACE_INPUT, textIn } from "../ui/parts.js";
import { Empty, When } from "../ui/states.js";

const MODES = { hybrid: "Words and meaning", text: "Words", vector: "Meaning" };

/** The search is in the address, so that Back leads from a file to the results. */
export function Search({ held, query }: { held: HeldKey; query: URLSearchParams }): JSX.Element {
  const [text, space, mode] = [query.get("q") ?? "", query.get("space") ?? "", query.get("mode") ?? "hybrid"];
  const loaded = useLoad(
    async (signal) =>
      text
        ? clientOf(held, space || undefined).documents.search(text, {
            mode: mode as SearchOptions["mode"],
            signal,
          })
        : [],
    [held, text, space, mode],
  );
  const submit = (event: SubmitEvent): void => {
    event.preventDefault();
    const form = new FormData(event.currentTarget as HTMLFormElement);
    go(["documents"], Object.fromEntries(["q", "space", "mode"].map((name) => [name, textIn(form, name)])));
    reloadAll();
  };
  return (
    <>
      <form key={query.toString()} class="filters search" role="search" onSubmit={submit}>
        <input
          type="search"
          name="q"
          aria-label="Search documents"
          placeholder="Search documents"
          defaultValue={text}
        />
        <input
          name="space"
          aria-label="Namespace"
          placeholder="All namespaces"
          defaultValue={space}
          {...NAMESPACE_INPUT}
        />
        <select name="mode" aria-label="Search by">
          {Object.entries(MODES).map(([value, title]) => (
            <option key={value} value={value} selected={value === mode}>
              {title}
            </option>
          ))}
        </select>
        <button>
          <Icon name="search" /> Search
        </button>
      </form>
      {text && (
        <section class="card" aria-label="Results">
          <When loaded={loaded}>
            {(results) =>
              results.length > 0 ? (
                <ol class="results">{results.map(result)}</ol>
              ) : (
                <Empty icon="search" title="No document matches" />
              )
            }
          </When>
        </section>
      )}
    </>
  );
}

function result({ file_id, filename, space, path, page, snippet }: Passage): JSX.Element {
  const names = path.split("/");
  return (
    <li key={file_id}>
      <div>
        <a
          class="name"
          href={href(["namespaces", space, "files"], { file: names.pop()!, dir: names.join("/") })}
        >
          <Icon name="file" /> <bdi class="clip">{filename}</bdi>
        </a>
        {page > 1 && <span class="muted">page {page}</span>}
        <Badge>{space}</Badge>
      </div>
      <p>{snippet}</p>
    </li>
  );
}
