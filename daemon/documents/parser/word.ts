import mammoth from "mammoth";
import { htmlToMarkdown } from "./html.js";
import type { Extraction } from "./protocol.js";

export async function readWord(buffer: Buffer): Promise<Extraction> {
  const convertImage = mammoth.images.imgElement(() => Promise.resolve({ src: "" }));
  const { value } = await mammoth.convertToHtml(
    { buffer },
    { convertImage, styleMap: ["p[style-name='Title'] => h1:fresh"] },
  );
  return { pages: [htmlToMarkdown(value)] };
}
