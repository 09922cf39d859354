// Builds dist/ from nothing, so that a deleted source file leaves no output behind.
import { execFileSync } from "node:child_process";
import { chmodSync, cpSync, existsSync, rmSync, statSync } from "node:fs";
import { mergeDetector } from "./merge-detector.js";
import { mergeFiles } from "./merge-files.js";

rmSync("dist", { recursive: true, force: true });
execFileSync(process.execPath, ["node_modules/typescript/bin/tsc"], { stdio: "inherit" });
await mergeDetector();
await mergeFiles();

const isAsset = (path) => statSync(path).isDirectory() || !path.endsWith(".ts");
cpSync("src", "dist", { recursive: true, filter: isAsset });
if (existsSync("dist/cli/main.js")) chmodSync("dist/cli/main.js", 0o755);
