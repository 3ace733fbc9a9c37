import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { normalized } from "./vectors.js";

/** What the model was trained on. It sees no more of a longer text. */
const TOKENS_MAX = 256;

export interface Embedding {
  vector: Float32Array;
  tokenCount: number;
}

/** The package's own types do not resolve under Node's rules. */
type Tokenizers = { Tokenizer: new (...settings: object[]) => { encode(text: string): { ids: number[] } } };

let loaded: Promise<(text: string) => Promise<Embedding>> | undefined;

/** With the local model. Texts go one by one, since it is quantised over all that it is given at once. */
export async function embed(texts: string[]): Promise<Embedding[]> {
  const one = await (loaded ??= load());
  const embeddings = [];
  for (const text of texts) embeddings.push(await one(text));
  return embeddings;
}

async function load(): Promise<(text: string) => Promise<Embedding>> {
  const { default: onnx } = await import("onnxruntime-node");
  const { Tokenizer } = (await import("@huggingface/tokenizers")) as Tokenizers;
  const place = (name: string): string => fileURLToPath(new URL(`model/${name}`, import.meta.url));
  const json = (name: string): object => JSON.parse(readFileSync(place(name), "utf8")) as object;
  const tokenizer = new Tokenizer(json("tokenizer.json"), json("tokenizer_config.json"));
  const session = await onnx.InferenceSession.create(place("onnx/model_quantized.onnx"), {
    intraOpNumThreads: 1,
  });
  return async (text) => {
    const all = tokenizer.encode(text).ids;
    const ids = all.toSpliced(TOKENS_MAX - 1, Math.max(0, all.length - TOKENS_MAX));
    const tensor = (of: (id: number) => number): InstanceType<typeof onnx.Tensor> =>
      new onnx.Tensor(
        "int64",
        BigInt64Array.from(ids, (id) => BigInt(of(id))),
        [1, ids.length],
      );
    const inputs = {
      input_ids: tensor((id) => id),
      attention_mask: tensor(() => 1),
      token_type_ids: tensor(() => 0),
    };
    const states = (await session.run(inputs)).last_hidden_state!.data as Float32Array;
    const sum = new Float32Array(states.length / ids.length);
    for (let at = 0; at < states.length; at++) sum[at % sum.length]! += states[at]!;
    return { vector: normalized(sum), tokenCount: all.length };
  };
}
