export { AgentFS } from "agentfs-sdk";
