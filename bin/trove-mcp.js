#!/usr/bin/env node
import "../dist/client/mcp/main.js";
