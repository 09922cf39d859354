// What `npm start` serves: the example modules, each under its own name. modules/html/index.html lists them.
// mthono, mtresize and mtsqlite need packages of their own: serve one with `npm start -- modules/mtsqlite.ts`.
import { defineConfig } from "heddle";

const handlers = [
  ...["hellohandler", "logreqhandler", "sendfilehandler", "testmoduledata", "testparam", "testtimer"],
  ...["mthello", "mtsha256", "mtaltreadwrite", "mtmandelbrot", "mtscrypt", "mtevents", "mteventseq"],
  ...["testredirectmt", "hitcounter", "ratelimit", "racycounter", "racycounter-fixed"],
];

/** Each module with HTTP hooks is off but for one context, so that no other request pays for it. */
const hooks = [
  { name: "hellohandler2" },
  { name: "mytest" },
  { name: "reqinfhandler", uri: "/reqinfo" },
  { name: "waitfullreqbody", handler: "waitfullreqbody" },
  { name: "uploadprogress", handler: "uploadprogress" },
  { name: "setrespheader", handler: "mthello" },
  { name: "updatehttpout", handler: "mthello" },
  { name: "gzip", handler: "sendfilehandler" },
  { name: "testhttpauth", handler: "mthello", params: { user: "demo:demo" } },
];

const on = { enabled: true };
const off = { enabled: false };

export default defineConfig({
  modules: {
    ...Object.fromEntries(hooks.map(({ name }) => [name, off])),
    updatetcpin: off,
    updatetcpout: off,
  },
  listeners: [
    { name: "web", vhosts: ["examples"] },
    // This one speaks HTTP in hexadecimal, on a free port that the start-up lines name.
    { name: "hex", port: 0, vhosts: ["hex"], modules: { updatetcpin: on, updatetcpout: on } },
  ],
  vhosts: [
    {
      name: "examples",
      docRoot: "modules/html",
      suffixes: { "123": "hellohandler" },
      modules: { testparam: { params: { repeat: 2 } } },
      contexts: [
        ...handlers.map((name) => ({ uri: `/${name}`, handler: name })),
        ...hooks.map(({ name, uri = `/${name}`, handler, params }) => ({
          uri,
          handler,
          modules: { [name]: { ...on, params } },
        })),
        { uri: "/uploadprogress/upload", handler: "mtsha256" },
        { uri: "/testparam/french", modules: { testparam: { params: { greeting: "Bonjour" } } } },
      ],
    },
    { name: "hex", contexts: [{ uri: "/hellohandler", handler: "hellohandler" }] },
  ],
});
