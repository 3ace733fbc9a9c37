import type { JSX } from "preact";
import { useRef, useState } from "preact/hooks";
import { go, href } from "../route.js";
import { counted, formatBytes, messageOf, ROOT, UPLOAD_MAX_BYTES, type FileInfo } from "../sdk.js";
import { saveAs } from "../ui/blobs.js";
import { ask } from "../ui/dialog.js";
import { Icon } from "../ui/icon.js";
import { reloadAll, usePages } from "../ui/load.js";
import { Action, Table, Time } from "../ui/parts.js";
import { Empty, More, When } from "../ui/states.js";
import { toast, toastError } from "../ui/toast.js";
import type { Place } from "./place.js";
import { Preview } from "./preview.js";

/** `directory` is from the root, and `file` is the name in it of the one that is open. */
export function Files({
  directory,
  file,
  ...place
}: Place & { directory: string; file: string }): JSX.Element {
  const { client, name, isReadOnly } = place;
  const names = directory.split("/").filter(Boolean);
  const pathOf = (entry: string): string => ROOT + [...names, entry].join("/");
  const link = (dir: string[], open = ""): Parameters<typeof href> => [
    ["namespaces", name, "files"],
    { dir: dir.join("/"), file: open },
  ];
  const pages = usePages<FileInfo>(
    async (options) => {
      const entries = await client.listDir(pathOf(""), options);
      return [entries, entries.next_cursor];
    },
    [client, directory],
  );
  const picker = useRef<HTMLInputElement>(null);
  const [progress, setProgress] = useState("");

  const send = async (files: File[]): Promise<void> => {
    let sent = 0;
    for (const [index, one] of files.entries()) {
      setProgress(`Uploading ${index + 1} of ${files.length}`);
      const tooLarge =
        one.size > UPLOAD_MAX_BYTES && new Error(`it is over ${formatBytes(UPLOAD_MAX_BYTES)}`);
      await (tooLarge ? Promise.reject(tooLarge) : client.upload(pathOf(one.name), one)).then(
        () => sent++,
        (error: unknown) => toastError(`could not upload ${one.name}: ${messageOf(error)}`),
      );
    }
    setProgress("");
    if (sent > 0) toast(`Uploaded ${counted(sent, "file")}`);
    reloadAll();
  };
  const upload = (files: File[]): void => {
    const replaced = files.filter((one) => pages.value?.some((entry) => entry.name === one.name));
    if (replaced.length === 0) return void send(files);
    const body = <p>This folder already has {replaced.map((one) => one.name).join(", ")}.</p>;
    ask({
      title: `Replace ${counted(replaced.length, "file")}`,
      body,
      verb: "Replace",
      isDanger: true,
      submit: () => send(files),
    });
  };
  const onDrop = (event: DragEvent): void => {
    event.preventDefault();
    if (!isReadOnly) upload([...(event.dataTransfer?.files ?? [])]);
  };
  const remove = (entry: FileInfo): void =>
    ask({
      title: `Delete ${entry.name}`,
      verb: "Delete",
      isDanger: true,
      body: (
        <p>
          {entry.is_dir ? "The folder and all in it are deleted." : "The file is deleted."} Only a checkpoint
          or a save point can bring it back.
        </p>
      ),
      async submit() {
        await client.delete(entry.path);
        if (entry.name === file) go(...link(names));
        return `Deleted ${entry.name}`;
      },
    });

  const row = (entry: FileInfo): JSX.Element => (
    <tr key={entry.name} class={entry.name === file ? "chosen" : undefined}>
      <td class="wide">
        <a
          class="name"
          href={href(...(entry.is_dir ? link([...names, entry.name]) : link(names, entry.name)))}
        >
          <Icon name={entry.is_dir ? "folder" : "file"} /> <bdi class="clip">{entry.name}</bdi>
        </a>
      </td>
      <td class="muted">{entry.size_bytes === null ? "" : formatBytes(entry.size_bytes)}</td>
      <td class="muted">
        <Time at={entry.modified_at} />
      </td>
      <td class="row-actions">
        {!entry.is_dir && (
          <Action
            class="quiet"
            icon="download"
            label={`Download ${entry.name}`}
            run={async () => saveAs(entry.name, await client.download(entry.path))}
          />
        )}
        <button
          class="quiet"
          disabled={isReadOnly}
          aria-label={`Delete ${entry.name}`}
          title="Delete"
          onClick={() => remove(entry)}
        >
          <Icon name="trash" />
        </button>
      </td>
    </tr>
  );

  return (
    <div class={file ? "split" : undefined}>
      <section class="card" aria-label="Files" onDragOver={(event) => event.preventDefault()} onDrop={onDrop}>
        <div class="bar">
          <nav class="crumbs" aria-label="Path">
            {["workspace", ...names].map((part, depth) => (
              <a key={depth} href={href(...link(names.slice(0, depth)))}>
                <bdi>{part}</bdi>
              </a>
            ))}
          </nav>
          <button disabled={isReadOnly || progress !== ""} onClick={() => picker.current?.click()}>
            <Icon name="upload" /> {progress || "Upload"}
          </button>
          <input
            ref={picker}
            type="file"
            multiple
            hidden
            onChange={({ currentTarget: input }) => (upload([...(input.files ?? [])]), (input.value = ""))}
          />
        </div>
        <When loaded={pages}>
          {(entries) =>
            entries.length > 0 ? (
              <Table columns={["Name", "Size", "Modified", ""]}>{entries.map(row)}</Table>
            ) : (
              <Empty icon="folder" title="This folder is empty">
                <p>
                  Drop files here, or <a href={href(["namespaces", name, "command"])}>run a command</a>.
                </p>
              </Empty>
            )
          }
        </When>
        <More pages={pages} />
      </section>
      {file && <Preview client={client} name={file} path={pathOf(file)} closed={href(...link(names))} />}
    </div>
  );
}
