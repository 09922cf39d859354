export { isFile } from "./resolve.js";
