export { GRACE_MS } from "../layout.js";
