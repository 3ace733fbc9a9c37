import type { JSX } from "preact";
import { useEffect, useMemo } from "preact/hooks";
import { formatBytes, MiB, type FileContent, type TroveClient } from "../sdk.js";
import { blobOf, saveAs } from "../ui/blobs.js";
import { Icon } from "../ui/icon.js";
import { useLoad } from "../ui/load.js";
import { Action } from "../ui/parts.js";
import { Empty, When } from "../ui/states.js";

const IMAGE_MAX_BYTES = 20 * MiB;
/** Kinds that can hold no script. SVG and HTML are shown as their text. */
const IMAGE = /\.(png|jpe?g|gif|webp|avif|bmp)$/i;

interface Props {
  client: TroveClient;
  name: string;
  path: string;
  /** The address of the page without it. */
  closed: string;
}

export function Preview({ client, name, path, closed }: Props): JSX.Element {
  const loaded = useLoad<FileContent & { image?: Blob }>(
    async (signal) => {
      const file = await client.readFile(path, { signal });
      const kind = file.content === null && file.size_bytes <= IMAGE_MAX_BYTES && IMAGE.exec(name)?.[1];
      return kind
        ? { ...file, image: await blobOf(await client.download(path, { signal }), `image/${kind}`) }
        : file;
    },
    [client, path],
  );
  return (
    <section class="card preview" aria-label="Preview">
      <div class="bar">
        <h2 class="clip">
          <bdi>{name}</bdi> <span class="muted">{loaded.value && formatBytes(loaded.value.size_bytes)}</span>
        </h2>
        <Action icon="download" run={async () => saveAs(name, await client.download(path))}>
          Download
        </Action>
        <a class="button quiet" href={closed} aria-label="Close the preview">
          <Icon name="close" />
        </a>
      </div>
      <When loaded={loaded}>
        {({ image, content, truncated }) =>
          image ? (
            <Picture blob={image} name={name} />
          ) : content ? (
            <>
              <pre tabIndex={0}>{content}</pre>
              {truncated && (
                <p class="footnote">This is the first megabyte. Download the file for the rest.</p>
              )}
            </>
          ) : (
            <Empty icon="file" title={content === null ? "This file is not text" : "This file is empty"}>
              {content === null && <p>Download it, or inspect it with a command.</p>}
            </Empty>
          )
        }
      </When>
    </section>
  );
}

function Picture({ blob, name }: { blob: Blob; name: string }): JSX.Element {
  const url = useMemo(() => URL.createObjectURL(blob), [blob]);
  useEffect(() => () => URL.revokeObjectURL(url), [url]);
  return <img src={url} alt={name} />;
}
