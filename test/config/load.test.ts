import { pathToFileURL } from "node:url";
import { expect, test } from "vitest";
import { findConfigFile } from "../../dist/config/load.js";
import { inThread } from "../loader/in-thread.js";
import { project, savedForms } from "../loader/project.js";

/** Gives each file's configuration, or the message that refuses it. */
function load(files: Record<string, string | Uint8Array>) {
  const { path } = project({ "port.ts": "export const port: number = 81;", ...files });
  return inThread(
    `const { loadConfigFile } = await import(data.loader);
     return Promise.all(data.files.map((file) => loadConfigFile(file).then(({ input }) => input, ({ message }) => message)));`,
    { loader: pathToFileURL("dist/config/load.js").href, files: Object.keys(files).map(path) },
  );
}

test("each format loads the same, however it was saved", async () => {
  const formats = {
    json: '{\n  "admin": { "port": 81, "token": "é" }\n}\n',
    ts: 'import { port } from "./port.js";\nexport default { admin: { port, token: "é" } };\n',
    mjs: 'export default { admin: { port: 81, token: "é" } };\n',
    js: 'module.exports = { admin: { port: 81, token: "é" } };\n',
  };
  const files = Object.entries(formats).flatMap(([extension, text]) =>
    Object.entries(savedForms).map(([form, save]) => [`${form}.${extension}`, save(text)]),
  );
  expect(await load(Object.fromEntries(files))).toEqual(
    files.map(() => ({ admin: { port: 81, token: "é" } })),
  );
});

test("a file that cannot be read rightly gets a message with the place and the cause", async () => {
  const results = await load({
    "a.json": '{\n  "workers": 2,\n}',
    "b.json": '{\n  // two\n  "workers": 2\n}',
    "c.json": '{ "workers": 2,\n  "workers": 3 }',
    "d.json": Buffer.from('{\n"modulesDir": "é" }', "latin1"),
    "e.json": "",
    "f.ts": "export const config = {};",
    "sjis.json": Buffer.from('{ "modulesDir": "\x95\x5c" }', "latin1"),
    "g.yaml": "workers: 2",
  });
  const expected = [
    /a\.json:2:15: .*trailing commas/,
    /b\.json:2:3: .*comments/,
    /c\.json:2:3: Duplicate key "workers"/,
    /d\.json:2: .*save it as UTF-8/,
    /e\.json:1:1: .*end of file/,
    /f\.ts: it has no default export/,
    /sjis\.json:1: .*save it as UTF-8/,
    /g\.yaml: .*must end in one of \.ts/,
  ];
  expect(results).toEqual(expected.map((pattern) => expect.stringMatching(pattern)));
});

test("a folder's configuration file is found, unless there are two", () => {
  const { root, path, write } = project();
  expect(findConfigFile(root)).toBeUndefined();
  write("heddle.config.JSON", "{}");
  expect(findConfigFile(root)).toBe(path("heddle.config.JSON"));
  write("heddle.config.ts", "");
  expect(() => findConfigFile(root)).toThrow("heddle.config.JSON is there too");
});
