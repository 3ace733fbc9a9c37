import { crc32, deflateRawSync } from "node:zlib";
import iconv from "iconv-lite";
import { describe, expect, test } from "vitest";
import { useServer } from "../server.js";
import { roset, sample } from "./roset.js";

const server = useServer(["--exec-memory", "300M"]);
const FARES =
  "| Route | Minutes | Fare |\n| --- | --- | --- |\n| North island | 25 | 4.50 |\n| Lighthouse | 40 | 7.25 |";
const CSV = "Route,Minutes,Fare\nNorth island,25,4.50\nLighthouse,40,7.25\n";

/** An archive of one member, which may lie about its size. */
function zipOf(name: string, content: Buffer, statedBytes = content.length) {
  const fields = (...pairs) =>
    Buffer.concat(pairs.map(([bytes, value]) => Buffer.from(Uint32Array.of(value).buffer, 0, bytes)));
  const data = deflateRawSync(content, { level: 1 });
  const common = [
    [2, 20],
    [2, 0],
    [2, 8],
    [4, 0],
    [4, crc32(content)],
    [4, data.length],
    [4, statedBytes],
    [2, name.length],
    [2, 0],
  ];
  const local = Buffer.concat([fields([4, 0x04034b50], ...common), Buffer.from(name), data]);
  const central = Buffer.concat([
    fields([4, 0x02014b50], [2, 20], ...common, [4, 0], [2, 0], [4, 0], [4, 0]),
    Buffer.from(name),
  ]);
  return Buffer.concat([
    local,
    central,
    fields([4, 0x06054b50], [4, 0], [2, 1], [2, 1], [4, central.length], [4, local.length], [2, 0]),
  ]);
}

describe.concurrent("is read, with its table", () => {
  test.for([
    ["report.pdf", /^## Harbour report\n.*the café.*\n- Dogs must/s],
    ["scan.pdf", /Harbour report\n.*more passengers/s],
    ["scan.png", /more passengers/],
    ["report.docx", /^# Harbour report\n.*the café.*## Fares.*\n- Dogs must/s],
    ["book.xlsx", /^## Fares\n.*## Crew\n\nWho works when\n.*\| Pilot \\\| mate \| 2024-03-01 \|\n$/s],
    [
      "deck.pptx",
      /^## Slide 1: Timetable\n\n- First boat at six\n {2}- Weekdays only\n\nNotes: Mention the fog\n\n## Slide 2: Fares/,
    ],
  ])("%s", async ([name, rest], { expect }) => {
    const api = roset(server);
    const { id } = await api.upload(name, sample(name), { variants: "markdown,thumbnail" });
    const [markdown, thumbnail] = (await api.get(`/files/${id}/variants`)).variants;
    expect(markdown.content).toContain(FARES);
    expect(markdown.content).toMatch(rest);
    expect(thumbnail !== undefined).toBe(/pdf|png/.test(name));
    if (!thumbnail) return;
    const png = Buffer.from((await api.get(`/files/${id}/variants/thumbnail`)).content, "base64");
    expect(Math.max(png.readUInt32BE(16), png.readUInt32BE(20))).toBe(256);
  });

  test("HTML", async ({ expect }) => {
    const html = `<meta charset="windows-1250"><style>p {}</style><script>alert(1)</script><h1>Łódź_1</h1>
      <table><tr><td rowspan=2>a<td colspan=2>b<tr><td>c<td>d<br>e</table>`;
    expect(await roset(server).markdownOf("page.html", iconv.encode(html, "windows-1250"))).toBe(
      "# Łódź_1\n\n| a | b |  |\n| --- | --- | --- |\n|  | c | d<br>e |\n",
    );
  });
});

test("text and CSV as Windows saves them give what a clean file does", async () => {
  const api = roset(server);
  const untidy = `Spring fares;;\r\n;;\r\n${CSV.replaceAll(",", ";").replaceAll("\n", "\r\n")}`;
  const { id } = await api.upload("fares.csv", iconv.encode(untidy, "utf-16", { addBOM: true }), {
    variants: "markdown,metadata",
  });
  expect((await api.get(`/files/${id}/variants/markdown`)).content).toBe(`${FARES}\n`);
  expect((await api.get(`/files/${id}/variants/metadata`)).title).toBe("Spring fares");
  expect(await api.markdownOf("note.txt", iconv.encode("Café “ouvert” – 5 €\r\n", "windows-1252"))).toBe(
    "Café “ouvert” – 5 €\n",
  );
});

describe.concurrent("fails its own job, with the cause", () => {
  test.for([
    ["locked.pdf", () => sample("locked.pdf"), "encrypted_file", /without a password/],
    ["locked.xlsx", () => sample("locked.xlsx"), "encrypted_file", /without a password/],
    ["cut.pdf", () => sample("report.pdf").subarray(0, 5000), "damaged_file", /cannot be read as a PDF/],
    ["cut.docx", () => sample("report.docx").subarray(0, 5000), "damaged_file", /cut off/],
    ["empty.pdf", () => "", "empty_file", /empty/],
    ["picture.pdf", () => sample("scan.png"), "wrong_type", /is a PDF, but it holds an image/],
    ["book.docx", () => sample("book.xlsx"), "wrong_type", /but it holds an Excel workbook/],
    ["blob.bin", () => Buffer.alloc(999, 1), "unsupported_format", /binary data/],
    ["open.csv", () => 'a,b\n"1,2\n3,4\n', "damaged_file", /row 2 is never closed/],
    [
      "bomb.docx",
      () => zipOf("word/document.xml", Buffer.alloc(9), 2 ** 31),
      "too_large",
      /more than 256 MiB/,
    ],
    ["liar.docx", () => zipOf("word/document.xml", Buffer.alloc(2e7), 99), "too_large", /past the size/],
    ["deep.html", () => "<i>x</i>".repeat(3e6), "too_large", /more memory/],
    ["talk.mp3", () => "ID3", "provider_not_configured", /audio needs a Whisper endpoint/],
  ])("%s", async ([name, content, code, cause], { expect }) => {
    const api = roset(server);
    const { id, job } = await api.upload(name, content());
    expect(job).toMatchObject({ status: "failed", error_code: code, error: expect.stringMatching(cause) });
    expect(await api.get(`/files/${id}`)).toMatchObject({ status: "failed", variants: [] });
  });
});

test("and harms no other", async () => {
  expect(await roset(server).markdownOf("fares.csv", CSV)).toBe(`${FARES}\n`);
  expect(server.logLines().filter(({ level }) => level === "error")).toEqual([]);
});
