import { HeddleError } from "./errors.js";

/** As `engines` in package.json has it. Earlier releases cannot `require` an ES module. */
const SUPPORTED = "Node 20.19 or later 20.x, or Node 22.12 or later";

/** npm only warns of a Node that `engines` leaves out, and what fails on one does not name the cause. */
export function checkNodeVersion(): void {
  if ((process.features as { require_module?: boolean }).require_module) return;
  const [major, minor] = process.versions.node.split(".").map(Number);
  const isSupported = major > 22 || (major === 22 && minor >= 12) || (major === 20 && minor >= 19);
  const problem = isSupported
    ? "Heddle needs require() of ES modules, which a flag has turned off. Remove it from the command line or NODE_OPTIONS."
    : `Heddle needs ${SUPPORTED}, and this is ${process.version}.`;
  throw new HeddleError("HEDDLE_INVALID_CALL", problem);
}
