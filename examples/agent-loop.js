// An agent with one tool, bash, on any endpoint that speaks OpenAI's chat completions.
//   MODEL_URL=http://localhost:11434/v1 MODEL=llama3.1 TROVE_API_KEY=... node examples/agent-loop.js "Count the files"
import { TroveClient, TroveTimeoutError } from "troved";

const {
  TROVE_API_KEY,
  TROVE_BASE_URL,
  TROVE_NAMESPACE = "my-agent",
  MODEL_URL,
  MODEL,
  MODEL_KEY,
} = process.env;
const MAX_TURNS = 20;
const trove = new TroveClient(TROVE_API_KEY, TROVE_NAMESPACE, { baseUrl: TROVE_BASE_URL });

const parameters = { type: "object", properties: { command: { type: "string" } }, required: ["command"] };
const tools = [
  {
    type: "function",
    function: { name: "bash", description: "Run a command in the workspace.", parameters },
  },
];
const messages = [
  { role: "system", content: (await trove.bootstrap()).asSystemPromptBlock() },
  { role: "user", content: process.argv[2] },
];

async function nextMessage() {
  const response = await fetch(`${MODEL_URL}/chat/completions`, {
    method: "POST",
    headers: { "content-type": "application/json", authorization: `Bearer ${MODEL_KEY}` },
    body: JSON.stringify({ model: MODEL, messages, tools }),
  });
  if (!response.ok) throw new Error(`the model answered ${response.status}: ${await response.text()}`);
  return (await response.json()).choices[0].message;
}

async function bash({ command }) {
  try {
    const { exit_code, stdout, stderr } = await trove.execDetailed(command);
    return `[exit ${exit_code}]\n${stdout}${stderr}`;
  } catch (error) {
    if (error instanceof TroveTimeoutError) return error.message;
    throw error;
  }
}

for (let turn = 0; turn < MAX_TURNS; turn++) {
  const message = await nextMessage();
  messages.push(message);
  if (message.content) console.log(message.content);
  if (!message.tool_calls?.length) break;
  for (const { id, function: call } of message.tool_calls) {
    messages.push({ role: "tool", tool_call_id: id, content: await bash(JSON.parse(call.arguments)) });
  }
}
