import { HeddleError } from "../../api/errors.js";
import { TempFile } from "../../session/temp-file.js";
import { FormLimits, type FormOptions } from "../forms/form-limits.js";
import { type Form, type FormSource, readForm } from "../forms/read-form.js";
import { uploadPath } from "../forms/upload-paths.js";
import type { Exchange } from "./exchange.js";

const READ_BYTES = 64 * 1024;

/** Reads the request's body as a form. The body stays readable, and uploads last as long as the request. */
export function parseForm(exchange: Exchange, options: FormOptions): Promise<Form> {
  const { request, body, core } = exchange;
  const source: FormSource = {
    contentType: body.expected ? (request.header("content-type") ?? "") : "",
    length: body.length,
    pieces: () => piecesOf(exchange),
    createFile: () => exchange.extras.own(new TempFile(core.spool, uploadPath())),
  };
  return readForm(source, new FormLimits(options, core.config.limits.maxBufferedBody));
}

async function* piecesOf(exchange: Exchange): AsyncGenerator<Uint8Array> {
  const { body } = exchange;
  const buffer = body.keep();
  if (body.unread.lostItsStart) {
    const advice = "call it before read_req_body, or call set_req_wait_full_body() first";
    throw new HeddleError("HEDDLE_BODY_CONSUMED", `parse_req_args needs the whole body: ${advice}`);
  }
  for (let offset = 0; ; ) {
    if (exchange.finished || (body.stopped && !body.arrived))
      throw new HeddleError("HEDDLE_SESSION_ABORTED", "The request body was cut");
    const piece = buffer.read(offset, READ_BYTES);
    offset += piece.length;
    if (piece.length > 0) yield piece;
    else if (body.arrived) return;
    else await new Promise<void>((resolve) => body.whenChanged(resolve));
    // A large body on disk must not hold up the loop.
    if (piece.length === READ_BYTES) await new Promise(setImmediate);
  }
}
