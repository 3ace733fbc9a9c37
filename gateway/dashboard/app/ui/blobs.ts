/** A browser starts a download in its own time. */
const KEEP_URL_MS = 60_000;

export async function blobOf(pieces: AsyncIterable<Uint8Array>, type: string): Promise<Blob> {
  const parts: Blob[] = [];
  for await (const piece of pieces) parts.push(new Blob([piece as BlobPart]));
  return new Blob(parts, { type });
}

/** A blob's URL has this page's origin, so a tenant's bytes get a type that no browser shows or runs. */
export async function saveAs(name: string, pieces: AsyncIterable<Uint8Array>): Promise<void> {
  const href = URL.createObjectURL(await blobOf(pieces, "application/octet-stream"));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), KEEP_URL_MS);
}
