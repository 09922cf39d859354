import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import compression from "compression";
import cookieParser from "cookie-parser";
import express from "express";
import session from "express-session";
import { createProxyMiddleware } from "http-proxy-middleware";
import morgan from "morgan";
import multer from "multer";
import { FILES, pieces, sha256, TEXT } from "./common.js";

const app = express().set("env", "test");
const logged = [];
const format = ":remote-addr :method :url HTTP/:http-version :status :res[content-length]";
app.use("/logged", morgan(format, { stream: { write: (line) => logged.push(line) } }));
app.get("/logged", (_req, res) => res.status(202).send("logged"));
app.get("/log", (_req, res) => res.json(logged));

app.use("/proxy", createProxyMiddleware({ router: (req) => req.get("x-upstream") }));
app.use(compression(), cookieParser("secret"));
app.use("/files", express.static(FILES));
app.get("/", (_req, res) => res.send("Hello é"));
app.get("/item/:id", ({ params, query, originalUrl, ip, protocol, cookies }, res) =>
  res.json({ params, query, originalUrl, ip, protocol, cookies }),
);
app.post("/json", express.json({ limit: "1mb" }), (req, res) => res.json(req.body));
app.post("/form", express.urlencoded(), (req, res) => res.json(req.body));
app.post("/upload", multer({ limits: { fileSize: 2e6 } }).single("file"), ({ body, file }, res) =>
  res.json({ body, name: file.originalname, sum: sha256(file.buffer) }),
);
app.post("/echo", (req, res) => req.pipe(res));
app.get("/large", (_req, res) => res.type("text").send(TEXT));
app.get("/stream", (_req, res) => pipeline(Readable.from(pieces(60)), res));
app.get("/download", (_req, res) => res.download(`${FILES}common.js`, "résumé.js"));
app.get("/moved", (_req, res) => res.cookie("a", "1").cookie("b", "2", { signed: true }).redirect("/there"));
app.get(
  "/visits",
  session({ secret: "s", genid: () => "id", resave: false, saveUninitialized: false }),
  (req, res) => {
    req.session.visits = (req.session.visits ?? 0) + 1;
    res.json(req.session.visits);
  },
);
app.get("/throws", async () => {
  throw Object.assign(new Error("no"), { status: 503 });
});
app.use((error, _req, res, _next) => res.status(error.status ?? 500).json({ own: error.message }));

export default app;
