// What Heddle refuses on purpose, and at least one supported release of node:http accepts. docs/http.md lists them.
const get = (line, ...headers) => [line, ...headers, "", ""].join("\r\n");
const post = (...headers) => get("POST / HTTP/1.1", "Host: a", ...headers);
const chunked = (body) => post("Transfer-Encoding: chunked") + body;

/** The clause, the status, and an example. */
export const DIFFERENCES = [
  ["9112 §2.2", 400, `\r${get("GET / HTTP/1.1", "Host: a")}`],
  ["9112 §2.3", 400, get("GET / HTTP/2.0", "Host: a")],
  ["9112 §3", 400, get("GET  / HTTP/1.1", "Host: a")],
  ["9112 §3.2", 400, get("GET ftp://a/ HTTP/1.1", "Host: a")],
  ["9112 §3.2", 400, get("GET * HTTP/1.1", "Host: a")],
  ["9112 §3.2", 400, post("Host: b")],
  ["9112 §3.2", 400, get("GET / HTTP/1.1", "Host: u@a")],
  ["9110 §4.2.4", 400, get("GET http://u@a/ HTTP/1.1", "Host: a")],
  ["9112 §6.1", 400, `${get("POST / HTTP/1.0", "Transfer-Encoding: chunked")}0\r\n\r\n`],
  ["9112 §6.1", 501, `${post("Transfer-Encoding: gzip, chunked")}0\r\n\r\n`],
  ["9112 §6.1", 400, `${post("Transfer-Encoding: chunked", "Transfer-Encoding:")}0\r\n\r\n`],
  ["9112 §6.3", 400, post("Transfer-Encoding:")],
  ["9112 §6.3", 400, post("Content-Length: 9007199254740992")],
  ["9112 §7.1.1", 400, chunked("1;=b\r\na\r\n0\r\n\r\n")],
  ["9110 §6.5.1", 400, chunked("0\r\nHost: b\r\n\r\n")],
];
