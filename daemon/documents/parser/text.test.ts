import iconv from "iconv-lite";
import { expect, test } from "vitest";
import { readCsv } from "./csv.js";
import { decode } from "./decode.js";
import { formatOf } from "./formats.js";
import { markdownOf } from "./layout.js";
import { tidy } from "./markdown.js";

const read = async (bytes: Buffer, type = "text/plain") => (
  await formatOf(bytes, type),
  await decode(bytes, type, false)
);

test.each([
  ["windows-1252", "name,city\nJosé,São Paulo\nMüller,Köln\n"],
  ["windows-1252", "£5 – “crème brûlée”"],
  ["windows-1252", "à"],
  ["windows-1250", "Zażółć gęślą jaźń, bo właśnie są święta."],
  ["windows-1250", "Příliš žluťoučký kůň úpěl ďábelské ódy."],
  ["windows-1251", "Счёт нужно оплатить в течение тридцати дней."],
  ["windows-1253", "Το τιμολόγιο πρέπει να πληρωθεί μέσα σε τριάντα ημέρες από την έκδοσή του."],
  ["windows-1254", "Fatura otuz gün içinde ödenmeli, yoksa ağır bir faiz işletilir."],
  ["shift_jis", "請求書は三十日以内にお支払いください。よろしくお願いいたします。"],
])("%s is recognised in %j, with a warning", async (encoding, text) => {
  expect(await read(iconv.encode(text, encoding))).toEqual({
    text,
    warnings: [expect.stringContaining(encoding)],
  });
});

test.each(["utf-8", "utf-16le", "utf-16be", "utf-32le"])("%s needs no guess", async (encoding) => {
  const text = "Total: 5 €, 𝄞\n";
  for (const addBOM of encoding === "utf-32le" ? [true] : [true, false])
    expect(await read(iconv.encode(text, encoding, { addBOM }))).toEqual({ text });
});

test("a stated charset is believed", async () => {
  expect(await read(Buffer.of(0xe0), "text/plain; charset=windows-1251")).toEqual({ text: "а" });
});

test.each([
  'item,price\n"a; b","1,5"\nc,2\n',
  'item;price\r\n"a; b";1,5\r\nc;2\r\n',
  "item\tprice\ra; b\t1,5\rc\t2",
  'sep=;\nitem;price\n"a; b";1,5\nc;2\n',
  'Prices, in euros\n\nitem;price;\n"a; b";1,5;\n;;\nc;2;\n',
  'Prices,\nitem , price\n"a; b","1,5"\nc,2\n\n\n',
])("%j is the same table", (text) => {
  expect(readCsv(text).pages).toEqual(["| item | price |\n| --- | --- |\n| a; b | 1,5 |\n| c | 2 |"]);
});

test("text loses its colour codes, and keeps what only looks like them", () => {
  expect(tidy("\x1b[1;32mok\x1b[0m \r\n[5m]")).toBe("ok\n[5m]");
});

test("two columns of prose are no table", () => {
  const lineAt = (x, y) =>
    [..."abcdefg"].map((text, at) => ({
      text,
      left: x + 12 * at,
      right: x + 12 * at + 9,
      top: y,
      bottom: y + 10,
    }));
  const column = (x) => [0, 12, 24].map((y) => lineAt(x, y));
  expect(markdownOf([column(0), column(200)])).toBe(
    Array(2).fill(Array(3).fill("a b c d e f g").join("\n")).join("\n\n"),
  );
});
