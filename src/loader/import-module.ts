export { importModuleOnLoop as importModule } from "../adapters/loading/import-module.js";
