// Seeded input for the oracle: pipelines of valid requests, and the same with a few changes.
import { METHODS } from "node:http";

const TARGETS = [
  "/",
  "/a/b.txt?x=1&y=%20",
  "/a;b=c/{d}|e",
  "//a",
  "/?",
  "/a#b",
  "http://a.test",
  "HTTPS://a.test:8/x?y",
];
const HOSTS = ["a.test", "A.test:8080", "127.0.0.1", "[::1]:80", "a_b", "a%41", ""];
const HEADERS = [
  ["Accept", "text/html, */*;q=0.8"],
  ["Cookie", "a=b; c=d"],
  ["X-Empty", ""],
  ["X-Text", "caf\xe9 \t\xa0"],
  ["x!#$%&'*+.^_`|~", "a:b"],
  ["Content-Lengthy", "3"],
  ["Transfer-Encodin", "chunked"],
  ["Connection", "keep-alive, x"],
  ["Expect", "100-continue"],
  ["Upgrade", "websocket"],
];
const BODIES = [
  "a",
  "0\r\n\r\n",
  "\r\n",
  "GET /inner HTTP/1.1\r\nHost: a\r\n\r\n",
  "\0\xff 0123456789abcdef",
];
const EXTENSIONS = ["", "", "", ";a", ";a=b;c", ';a="b\\" ;c"'];
const BYTES = [...'\r\n\r\n \t \t\0\x0b\x0c\x7f\x80\xff:;,="\\/?#@*%+-.019afxX'];
/** What attacks on proxies are made of. */
const LINES = [
  ...["0", "5", "+5", "05", "5, 5", "5 5", "0x5", "", "5\t", "99999999999999999999"].map(
    (n) => `Content-Length: ${n}`,
  ),
  ...[
    "chunked",
    "Chunked ",
    "chunked\t",
    "gzip",
    "gzip, chunked",
    "chunked, gzip",
    "chunked, chunked",
    ",chunked",
  ].map((coding) => `Transfer-Encoding: ${coding}`),
  ...["identity", "", "xchunked", '"chunked"', "chunked;q=1"].map((coding) => `Transfer-Encoding:${coding}`),
  ...[
    "close",
    "x, Close",
    "close\t",
    "keep-alive",
    "keep-alive\t",
    "x keep-alive",
    "upgrade",
    "keep-alive, close",
  ].flatMap((options) => [`Connection: ${options}`, `Proxy-Connection: ${options}`]),
  ...[
    "Connection: upgrade\r\nUpgrade: h2c",
    "Host: b.test",
    "Expect: more",
    " folded",
    "Content-Length : 5",
    ": a",
    "",
  ],
];

/** @param random returns a whole number below its argument. */
export function validPipeline(random) {
  const count = 1 + random(3);
  return { count, text: Array.from({ length: count }, () => validRequest(random)).join("") };
}

function validRequest(random) {
  const pick = (list) => list[random(list.length)];
  const anyCase = (name) => pick([name, name.toLowerCase(), name.toUpperCase()]);
  const line = (name, value) =>
    `${anyCase(name)}:${pick([" ", " ", "", "\t "])}${value}${pick(["", "", " "])}\r\n`;
  const method = random(4) ? pick(["GET", "POST"]) : pick(METHODS.filter((name) => name !== "CONNECT"));
  const isOld = random(6) === 0;
  const lines = [
    line("Host", pick(HOSTS)),
    ...Array.from({ length: random(3) }, () => line(...pick(HEADERS))),
  ];
  if (isOld) lines.push(line("Connection", "Keep-Alive"));

  let body = "";
  const framing = random(isOld ? 2 : 3);
  if (framing === 1) {
    body = pick(["", ...BODIES]);
    lines.splice(random(lines.length), 0, line("Content-Length", pick(["", "00"]) + body.length));
  } else if (framing === 2) {
    lines.splice(random(lines.length), 0, line("Transfer-Encoding", anyCase("chunked")));
    for (let chunks = random(3); chunks > 0; chunks--) {
      const data = pick(BODIES);
      body += `${pick(["", "0"])}${anyCase(data.length.toString(16))}${pick(EXTENSIONS)}\r\n${data}\r\n`;
    }
    body += `0${pick(EXTENSIONS)}\r\n${random(3) ? "" : line("X-Sum", "abc")}\r\n`;
  }
  const target = method === "OPTIONS" && random(2) ? "*" : pick(TARGETS);
  return `${pick(["", "", "", "\r\n"])}${method} ${target} HTTP/1.${isOld ? 0 : 1}\r\n${lines.join("")}\r\n${body}`;
}

export function mutate(original, random) {
  const pick = (list) => list[random(list.length)];
  let text = original;
  for (let changes = 1 + random(2); changes > 0; changes--) {
    const lineEnds = [...text.matchAll(/\r\n|$/g)].map(({ index }) => index);
    // The ends of lines are where parsers differ most.
    const at = random(2) ? random(text.length) : Math.max(0, pick(lineEnds) + random(5) - 2);
    const splice = (start, count, added) => text.slice(0, start) + added + text.slice(start + count);
    text = pick([
      () => splice(at, 0, pick(BYTES)),
      () => splice(at, 1, pick(BYTES)),
      () => splice(at, 1, String.fromCharCode(random(256))),
      () => splice(at, 1 + random(3), ""),
      () => splice(at, 0, text.slice(at, at + random(40))),
      () => splice(pick(lineEnds), 0, `\r\n${pick(LINES)}`),
      () => splice(pick(lineEnds), 0, `\r\n${pick(LINES)}`),
    ])();
  }
  return text;
}
