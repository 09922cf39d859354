import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";

const dist = fileURLToPath(new URL("./dist/", import.meta.url));
const project = (name: string, include: string[], exclude: string[] = []) => ({
  extends: true as const,
  test: { name, include, exclude },
});

export default defineConfig({
  test: {
    // Worker threads run dist/ as Node loads it, so tests must share that one copy.
    server: { deps: { external: [new RegExp(`^${dist}`)] } },
    setupFiles: process.env.NODE_V8_COVERAGE ? ["test/support/take-coverage.ts"] : [],
    testTimeout: 60_000,
    hookTimeout: 60_000,
    maxWorkers: 2,
    projects: [
      project("unit", ["test/**/*.test.ts"], ["test/system/**"]),
      project("race", ["tsan-like-checks/**/*.test.ts"]),
      project("system", ["test/system/**/*.test.ts"]),
    ],
  },
});
