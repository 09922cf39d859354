export * from "../api/nearest.js";
