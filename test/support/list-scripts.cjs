// Preloaded in every process and thread: notes each script that V8 compiles there.
const { appendFileSync } = require("node:fs");
const { Session } = require("node:inspector");

const session = new Session();
session.connect();
session.on("Debugger.scriptParsed", ({ params }) =>
  appendFileSync(process.env.SCRIPT_LIST, `${params.url}\n`),
);
session.post("Debugger.enable");
