// What `npm start` serves: the example modules, each under its own name.
import { defineConfig } from "heddle";

const handlers = ["hellohandler", "mthello", "mtsha256", "mtaltreadwrite", "mtmandelbrot", "hitcounter"];

export default defineConfig({
  vhosts: [{ contexts: handlers.map((name) => ({ uri: `/${name}`, handler: name })) }],
});
