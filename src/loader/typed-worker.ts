// Stands first in a Worker whose file is TypeScript, and is given that file as its first argument.
import { pathToFileURL } from "node:url";
import { hookThread } from "./compile.js";

process.argv.splice(1, 1);
await import(`${pathToFileURL(process.argv[1])}?heddle=${hookThread()}`);
