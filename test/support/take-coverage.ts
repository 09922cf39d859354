// vitest kills its processes, so they would not write their counts at exit.
import { takeCoverage } from "node:v8";
import { afterAll } from "vitest";

afterAll(() => takeCoverage());
