export type * from "./reports/report.js";
